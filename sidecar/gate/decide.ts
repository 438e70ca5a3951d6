// The decision: one pure function for HTTP, WebSocket and forward-auth alike.
import type { IncomingHttpHeaders } from "node:http";
import { originForm, pathOf } from "../../shared/http/request.js";
import { lowerAscii } from "../../shared/settings/parsers.js";
import type { Session } from "../session/cookie.js";
import { type PathReading, readPath, UNKNOWN_PATH } from "./path.js";
import type { Rule, RulePath, RulesFile } from "./rules.js";

export interface Policy extends RulesFile {
  /** The origins whose pages may open a WebSocket. */
  readonly socketOrigins: readonly string[];
  /** The redirect paths of the sidecar's OpenID client, to which the sidecar alone may post. */
  readonly callbacks?: readonly RulePath[] | undefined;
}

/** A reload replaces the policy as a whole. */
export interface CurrentPolicy {
  current: Policy;
}

export interface Question {
  /** The method, and the path and query. Each is absent when it is not known, and so could be anything. */
  readonly method: string | undefined;
  readonly target: string | undefined;
  readonly headers: IncomingHttpHeaders;
  readonly session: Session | undefined;
}

export type Denial = "no_session" | "user_denied" | "rule_refused" | "foreign_origin" | "callback_refused";

/** `allow_unnamed` lets the request through with no identity. */
export type Verdict = "allow" | "allow_unnamed" | Denial;

const METHOD_OVERRIDES = ["x-http-method-override", "x-http-method", "x-method-override"] as const;

export function decide(policy: Policy, question: Question): Verdict {
  const { headers, session } = question;
  // SameSite=Lax cookies do come along from a sibling subdomain. A client with no Origin is not a browser.
  if (headers.origin !== undefined && opensSocket(headers) && !policy.socketOrigins.includes(headers.origin)) {
    return "foreign_origin";
  }
  if (policy.callbacks && postsTo(policy.callbacks, question)) return "callback_refused";
  const needs = policy.rules.length === 0 ? SIGNED_IN : needsOf(policy.rules, question);
  if (!session || isDenied(policy, session)) {
    if (needs.every((need) => need === "public")) return "allow_unnamed";
    return session ? "user_denied" : "no_session";
  }
  const user = lowerAscii(session.user);
  const meets = (need: Rule["access"]): boolean =>
    typeof need === "string" || need.users.includes(user) || need.roles.some((role) => session.roles.includes(role));
  return needs.every(meets) ? "allow" : "rule_refused";
}

export function isDenied({ deniedUsers }: Policy, { user }: Session): boolean {
  return deniedUsers.size > 0 && deniedUsers.has(lowerAscii(user));
}

const SIGNED_IN: readonly Rule["access"][] = ["signed_in"];

// nginx drops Upgrade from the request that it asks about, but keeps the Sec-WebSocket headers.
function opensSocket(headers: IncomingHttpHeaders): boolean {
  return (headers.upgrade ?? headers["sec-websocket-key"] ?? headers["sec-websocket-version"]) !== undefined;
}

// In any spelling, and with anything after it that a service might take for a parameter.
function postsTo(paths: readonly RulePath[], { method, target, headers }: Question): boolean {
  const reads = method === "GET" || method === "HEAD";
  if (reads && METHOD_OVERRIDES.every((name) => headers[name] === undefined)) return false;
  const { folded } = target === undefined ? UNKNOWN_PATH : readPath(pathOf(target));
  if (folded === undefined) return true;
  return paths.some((path) => (path.folded.length > 0 ? isUnder(folded, path) : folded.length === 0));
}

function isUnder(folded: readonly string[], path: RulePath): boolean {
  return path.folded.every((segment, index) => segment === folded[index]);
}

function needsOf(rules: readonly Rule[], { method, target, headers }: Question): Rule["access"][] {
  const read = (where: string | undefined): PathReading =>
    where === undefined ? UNKNOWN_PATH : readPath(pathOf(where));
  const path = read(target);
  const needs = needsAt(rules, path, method);
  // Frameworks let these headers replace the method, and WebDAV writes to Destination.
  for (const name of METHOD_OVERRIDES) {
    if (headers[name] !== undefined) needs.push(...needsAt(rules, path, overrideOf(String(headers[name]))));
  }
  if (headers.destination !== undefined && (method === "MOVE" || method === "COPY")) {
    const destination = read(originForm(String(headers.destination)));
    needs.push(...needsAt(rules, destination, method), ...needsAt(rules, destination, "PUT"));
  }
  return needs;
}

function overrideOf(value: string): string | undefined {
  return /^[a-z-]+$/i.test(value) ? value.toUpperCase() : undefined;
}

// Every rule that the path might fall under must be met. Only a rule that it surely falls under sets aside wider ones,
// and the default. An unknown method might be any.
function needsAt(rules: readonly Rule[], path: PathReading, method: string | undefined): Rule["access"][] {
  const { plain, folded } = path;
  const possible = rules.filter(
    (rule) =>
      (method === undefined || (rule.methods?.includes(method) ?? true)) &&
      (folded === undefined || isUnder(folded, rule.path)),
  );
  const sure = possible.filter(
    ({ methods, path: { plain: own } }) =>
      (method !== undefined || methods === undefined) && (own.endsWith("/") ? plain?.startsWith(own) : plain === own),
  );
  const needs = possible.filter((rule) => !sure.some((other) => narrows(other, rule))).map((rule) => rule.access);
  return sure.length > 0 ? needs : [...needs, "signed_in"];
}

function narrows(narrow: Rule, wide: Rule): boolean {
  if (narrow.path.plain === wide.path.plain) return narrow.methods !== undefined && wide.methods === undefined;
  return narrow.path.folded.length > wide.path.folded.length;
}

export function policyOf(
  file: RulesFile,
  publicPaths: readonly RulePath[],
  fixed: Omit<Policy, keyof RulesFile>,
): Policy {
  const open = publicPaths.map((path): Rule => ({ path, methods: undefined, access: "public" }));
  return { rules: [...open, ...file.rules], deniedUsers: file.deniedUsers, ...fixed };
}
