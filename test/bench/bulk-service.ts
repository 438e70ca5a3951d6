// The service for what nginx cannot stand in for: it reads a whole upload, and sends 10 MiB in chunks of 32 KiB.
import { Readable } from "node:stream";
import { serve } from "../support/net.js";

const CHUNKS = Array(320).fill(Buffer.alloc(32 * 1024, "x"));

await serve((request, response) => {
  const { url, headers } = request;
  response.setHeader("x-seen-user", headers["x-remote-user"] ?? headers["x-forwarded-user"] ?? "");
  if (url === "/chunked") return Readable.from(CHUNKS).pipe(response);
  let size = 0;
  return request.on("data", (chunk) => (size += chunk.length)).on("end", () => response.end(String(size).padEnd(4096)));
}, Number(process.argv[2]));
