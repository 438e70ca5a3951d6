import { type DestinationStream, type Logger, pino } from "pino";

export type Log = Logger;

export const LOG_LEVELS = ["debug", "info", "warn", "error"] as const;
export type LogLevel = (typeof LOG_LEVELS)[number];

/** JSON lines, on standard output unless another destination is given. */
export function createLog(program: string, level: LogLevel, destination?: DestinationStream): Log {
  const formatters = { level: (label: string): object => ({ level: label }) };
  return pino({ level, base: { program }, formatters, timestamp: pino.stdTimeFunctions.isoTime }, destination);
}

/** An error's message and its causes' messages. Errors themselves are never logged: their fields can hold tokens. */
export function describe(error: unknown): string {
  const messages: string[] = [];
  for (let link = error; link instanceof Error && messages.length < 4; link = link.cause) {
    // A parser's message quotes what it was reading.
    messages.push(link instanceof SyntaxError ? link.name : link.message || (link as NodeJS.ErrnoException).code || "");
  }
  return [...new Set(messages)].join(": ") || "unknown error";
}
