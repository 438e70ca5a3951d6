// One request on its way to the service, and the answer on its way back.
import type { ServerResponse } from "node:http";
import type { Socket } from "node:net";
import { type Duplex, PassThrough } from "node:stream";
import type { Dispatcher } from "undici";
import { type Answer, send } from "../../shared/http/answer.js";
import { inviteBody } from "../../shared/http/form.js";
import type { Request } from "../../shared/http/request.js";
import { describe, type Log } from "../../shared/log.js";
import type { Refusal } from "../../shared/pages/refusal.js";
import type { ResponseHead, ResponseHeaders } from "../headers/response-headers.js";
import { type Connection, serviceFailure, type Upstream } from "./connections.js";
import { Loans } from "./read-buffers.js";
import type { Slots } from "./slots.js";
import { noteSpent } from "./spent-chunks.js";
import { openTunnel } from "./tunnel.js";

/** What to send, and the say that whoever let the request in keeps over it. */
export interface Passage {
  readonly question: { readonly method: string; readonly target: string };
  readonly headers: string[];
  readonly logFields: object;
  /** May add to the service's headers, or give an answer to send in place of the service's. */
  amend(status: number, head: ResponseHead): Answer | undefined;
  failure(refusal: Refusal): Answer;
  /** Asked twice a second while the exchange is open. */
  reasonToCut(openEnded: boolean): string | undefined;
}

export type Party = "client" | "service";

/** What all exchanges with one service share. */
export interface Route {
  readonly log: Log;
  readonly upstream: Upstream;
  readonly responseHeaders: ResponseHeaders;
  readonly open: Slots<Exchange>;
  readonly recordLatency: ((seconds: number) => void) | undefined;
}

// A connection that the service closed while idle looks just like one that it dropped after acting. Safe methods
// change nothing, so they are sent once more. The other idempotent ones avoid the doubt by taking a new connection.
const SAFE = new Set(["GET", "HEAD", "OPTIONS", "TRACE", "PROPFIND", "REPORT", "SEARCH", "QUERY"]);
const NOT_IDEMPOTENT = new Set(["POST", "PATCH"]);
const CLOSED = new Set(["UND_ERR_SOCKET", "ECONNRESET", "EPIPE"]);
const LARGE_BODY = 256 * 1024;
const NOTHING = Buffer.alloc(0);

export class Exchange implements Dispatcher.DispatchHandler {
  /** A WebSocket or an event stream: it has no natural end. */
  isStream = false;
  /** The answer has begun, and gave no length. */
  isOpenEnded = false;
  private connection: Connection | undefined;
  private resumeService: (() => void) | undefined;
  private body: Buffer | PassThrough | null = null;
  private loans: Loans | undefined;
  private mayRetry = false;
  private slot = -1;
  private over = false;
  private unsent = -1;
  private sentAt = 0;
  private heads = 0;

  constructor(
    private readonly route: Route,
    readonly request: Request,
    private readonly response: ServerResponse,
    readonly passage: Passage,
  ) {}

  /** Once its answer has begun, the service may take any time. */
  get waitsFor(): Party | undefined {
    const { request } = this;
    if (request.socket.writableLength > 0 || (!request.complete && request.readableFlowing === true)) return "client";
    return this.connection && !this.response.headersSent ? "service" : undefined;
  }

  /** Grows while bytes move to or from the client, or the service says that it is still at work. */
  get progress(): number {
    const { bytesRead, bytesWritten, writableLength } = this.request.socket;
    return bytesRead + bytesWritten - writableLength + this.heads;
  }

  start(): void {
    this.slot = this.route.open.hold(this);
    this.response.on("close", () => this.close());
    if (!this.request.hasBody) {
      this.dispatch(false);
      return;
    }
    inviteBody(this.request, this.response);
    // A small body has usually come with its headers, and then goes out with them in one write.
    setImmediate(() => {
      if (this.over) return;
      // undici destroys a body that it gives up on. Were that the request itself, an early answer would be lost.
      const { request } = this;
      this.body = request.complete ? request.read() : request.on("data", noteSpent).pipe(new PassThrough());
      this.dispatch(false);
    });
  }

  /** Ends the client's connection in a way that cannot be taken for the end of the answer. */
  cut(): void {
    const { socket, httpVersionMinor } = this.request;
    if (httpVersionMinor === 0 && !("encrypted" in socket)) socket.resetAndDestroy();
    else socket.destroy();
  }

  onConnect(): void {
    this.mayRetry = (this.connection?.answered ?? 0) > 0 && SAFE.has(this.passage.question.method);
  }

  onResponseStarted(): void {
    this.mayRetry = false;
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void, reason: string): boolean {
    this.heads++;
    if (status < 200) return true;
    const { response } = this;
    const head = this.route.responseHeaders.forClient(raw);
    const { headers, length, eventStream } = head;
    this.route.recordLatency?.((performance.now() - this.sentAt) / 1000);
    const replacement = this.passage.amend(status, head);
    if (replacement) {
      send(response, replacement);
      return true;
    }
    response.sendDate = false;
    // undici decoded the reason phrase as UTF-8, and Node will write one byte for each character.
    response.writeHead(status, /^[ -~]*$/.test(reason) ? reason : Buffer.from(reason).toString("latin1"), headers);
    if (status === 204 || status === 304 || length === 0 || this.passage.question.method === "HEAD") {
      response.end();
      return true;
    }
    this.resumeService = resume;
    this.unsent = length ?? -1;
    if (this.connection && !this.over && (length === undefined || length > LARGE_BODY)) {
      this.loans = new Loans();
      this.connection.loans = this.loans;
    }
    if (length === undefined) {
      this.isOpenEnded = true;
      this.isStream = eventStream;
      // Sends the headers now. flushHeaders() would send them as UTF-8.
      response.write(NOTHING);
    }
    return true;
  }

  onData(chunk: Buffer): boolean {
    if (this.response.writableEnded) return true;
    const { response } = this;
    const written = this.loans?.writing(chunk);
    this.unsent -= chunk.length;
    if (this.unsent === 0) {
      response.end(chunk, written);
      return true;
    }
    // Node holds a tick's writes back until its end, so only what is left from an earlier one shows a slow client.
    const behind = !response.socket?.writableCorked && response.writableLength > 0;
    if (response.write(chunk, written) || !behind || !this.resumeService) return true;
    this.response.once("drain", this.resumeService);
    return false;
  }

  onComplete(): void {
    const connection = this.leaveConnection();
    if (connection) this.route.upstream.release(connection);
    if (!this.response.writableEnded) this.response.end();
  }

  onUpgrade(_status: number, raw: Buffer[] | string[] | null, socket: Duplex): void {
    try {
      const head = this.route.responseHeaders.forClient(raw as Buffer[]);
      const { headers, upgrade } = head;
      // A tunnel that spoke HTTP would carry requests past the gate.
      if (upgrade?.toLowerCase() !== "websocket") throw new Error("the service switched to another protocol");
      if (this.over || this.request.socket.destroyed) throw new Error("the client has left");
      this.passage.amend(101, head);
      this.isStream = true;
      this.isOpenEnded = true;
      openTunnel(this.response, headers, socket as Socket);
      this.dropConnection();
    } catch (error) {
      socket.destroy();
      this.onError(error as Error);
    }
  }

  onError(error: NodeJS.ErrnoException): void {
    this.dropConnection();
    if (this.over || this.response.writableEnded) return;
    if (this.response.headersSent) {
      this.route.log.warn({ reason: "upstream_cut", detail: describe(error) }, "the service cut its answer");
      // A turn later, so that what the service did send is written first.
      setImmediate(() => this.cut());
    } else if (this.mayRetry && CLOSED.has(error.code ?? "")) {
      this.dispatch(true);
    } else {
      send(this.response, this.passage.failure(serviceFailure(error)));
    }
  }

  private dispatch(again: boolean): void {
    const { method, target: path } = this.passage.question;
    const { body } = this;
    const { headers } = this.passage;
    const repeatable = SAFE.has(method) && !(body instanceof PassThrough);
    this.mayRetry = false;
    this.sentAt = this.route.recordLatency ? performance.now() : 0;
    this.connection = this.route.upstream.take(again || !(repeatable || NOT_IDEMPOTENT.has(method)));
    const upgrade = this.request.upgrade ? "websocket" : null;
    this.connection.client.dispatch({ method, path, headers, body, upgrade, idempotent: false, blocking: false }, this);
  }

  private leaveConnection(): Connection | undefined {
    const { connection } = this;
    this.connection = undefined;
    if (connection) connection.loans = undefined;
    return connection;
  }

  private dropConnection(): void {
    const connection = this.leaveConnection();
    // undici is in the middle of its own bookkeeping when it calls us.
    if (connection) process.nextTick(() => connection.destroy());
  }

  private close(): void {
    if (this.over) return;
    this.over = true;
    this.route.open.release(this.slot);
    this.loans?.end(this.response.writableFinished && !this.connection);
    this.dropConnection();
    // Reading off the rest of an upload lets the client see an answer that came before its end.
    if (this.body instanceof PassThrough) this.request.unpipe().resume();
  }
}
