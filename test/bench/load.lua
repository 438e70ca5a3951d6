-- For wrk. Arguments: a file of header lines, the size of a POST body or 0, connections to hold back, and for how long.
local requests, sent, held, hold_ms = {}, 0, 0, 0

function init(args)
  local size = tonumber(args[2])
  for line in io.lines(args[1]) do
    local name, value = line:match("^(.-): (.*)")
    local headers = { [name] = value, Accept = "*/*", ["User-Agent"] = "wrk" }
    requests[#requests + 1] = size > 0 and wrk.format("POST", nil, headers, string.rep("x", size)) or wrk.format("GET", nil, headers)
  end
  held, hold_ms = tonumber(args[3]), tonumber(args[4])
end

-- Each connection waits before its first request, so that all are open before any load begins.
function delay()
  held = held - 1
  return held >= 0 and hold_ms or 0
end

function request()
  sent = sent + 1
  return requests[sent % #requests + 1]
end

function done(summary, latency)
  local e = summary.errors
  io.write(string.format('{"requests":%d,"bytes":%d,"micros":%d,"errors":%d,"p99":%d}\n',
    summary.requests, summary.bytes, summary.duration, e.connect + e.read + e.write + e.status + e.timeout, latency:percentile(99)))
end
