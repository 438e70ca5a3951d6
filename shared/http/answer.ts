// What the portal and the sidecar answer themselves. None of it may be cached.
import { type ServerResponse, STATUS_CODES } from "node:http";

export interface Answer {
  readonly status: number;
  readonly headers: Readonly<Record<string, string>>;
  readonly body: string | Buffer;
  /** Set-Cookie values. */
  readonly cookies?: readonly string[];
}

export function textAnswer(status: number, text: string): Answer {
  return { status, headers: { "Content-Type": "text/plain; charset=utf-8" }, body: `${text}\n` };
}

export function jsonAnswer(status: number, value: object): Answer {
  return { status, headers: { "Content-Type": "application/json" }, body: `${JSON.stringify(value)}\n` };
}

export function redirect(status: 302 | 303, location: string, cookies: readonly string[] = []): Answer {
  return { status, headers: { Location: location }, body: "", cookies };
}

export function withHeaders(answer: Answer, headers: Answer["headers"] | undefined): Answer {
  return { ...answer, headers: { ...answer.headers, ...headers } };
}

export function send(response: ServerResponse, { status, headers, body, cookies = [] }: Answer): void {
  const bytes = Buffer.from(body);
  response.writeHead(status, STATUS_CODES[status], {
    "Cache-Control": "no-store",
    Pragma: "no-cache",
    "X-Content-Type-Options": "nosniff",
    ...headers,
    ...(cookies.length > 0 && { "Set-Cookie": [...cookies] }),
    "Content-Length": bytes.length,
  });
  response.end(bytes);
}
