import type { IncomingMessage, ServerResponse } from "node:http";
import { Refusal } from "../pages/refusal.js";

const FORM_SECONDS = 30;

/** Tells a client that sent `Expect: 100-continue` to go on. Node itself answers any other expectation with 417. */
export function inviteBody(request: IncomingMessage, response: ServerResponse): void {
  if (request.headers.expect !== undefined && request.httpVersionMinor === 1) response.writeContinue();
}

/** Reads a URL-encoded form of at most `limit` bytes, or throws a Refusal. */
export function readForm(request: IncomingMessage, response: ServerResponse, limit: number): Promise<URLSearchParams> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const timer = setTimeout(
      () => refuse(408, "form_too_slow", `no whole form in ${FORM_SECONDS} s`),
      FORM_SECONDS * 1000,
    );
    const refuse = (status: number, reason: string, detail: string): void => {
      clearTimeout(timer);
      reject(new Refusal("sign_in_failed", reason, detail, { status }));
    };
    const tooLarge = (): void => refuse(413, "form_too_large", `the form is larger than ${limit} bytes`);

    const type = request.headers["content-type"];
    if (Number(request.headers["content-length"]) > limit) return tooLarge();
    if (type !== undefined && !/^application\/x-www-form-urlencoded\s*(;|$)/i.test(type)) {
      return refuse(415, "form_wrong_type", "the body must be application/x-www-form-urlencoded");
    }
    inviteBody(request, response);
    request.on("data", (chunk: Buffer) => {
      size += chunk.length;
      if (size > limit) tooLarge();
      else chunks.push(chunk);
    });
    request.on("error", () => refuse(400, "form_cut", "the client left before the form ended"));
    request.on("end", () => {
      clearTimeout(timer);
      resolve(new URLSearchParams(Buffer.concat(chunks).toString()));
    });
  });
}
