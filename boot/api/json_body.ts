// The JSON of requests and replies. Either may hold a whole fleet, so both are handled in small steps.
import type { Context } from "hono";
import { NestingError, parseInSteps, stringifyInSteps } from "../../infra/json_steps.ts";
import { paced } from "../../infra/pace.ts";
import { isRecord } from "../../infra/values.ts";
import { rest } from "../../mod/collections/turns.ts";
import { ControlError } from "../operate/control.ts";

const MAX_NESTING = 200;
const REPLY_PIECE = 1 << 16;

export async function readBody(c: Context, most: number): Promise<Record<string, unknown>> {
  const tooLarge = (): ControlError => new ControlError(413, `a request has at most ${most} bytes`);
  if (Number(c.req.header("content-length")) > most) throw tooLarge();
  const decoder = new TextDecoder("utf-8", { fatal: true });
  const decode = (chunk?: Uint8Array): string => {
    try {
      return decoder.decode(chunk, { stream: chunk !== undefined });
    } catch {
      throw new ControlError(400, "the body is not UTF-8");
    }
  };
  const pieces: string[] = [];
  let size = 0;
  for await (const chunk of c.req.raw.body ?? []) {
    if ((size += chunk.length) > most) throw tooLarge();
    pieces.push(decode(chunk));
    await rest();
  }
  pieces.push(decode());
  if (!pieces.some(Boolean)) return {};
  const body = await paced(parseInSteps(pieces, MAX_NESTING)).catch((error) => {
    if (error instanceof NestingError) throw new ControlError(400, `the body is nested more than ${MAX_NESTING} deep`);
    // For any other error, the message below says all that the sender needs.
  });
  if (!isRecord(body)) throw new ControlError(400, "the body must be a JSON object");
  return body;
}

export async function jsonReply(c: Context, value: unknown, status: 200 | 422 = 200): Promise<Response> {
  const headers = { "Content-Type": "application/json" };
  const pieces: Uint8Array[] = [];
  const encoder = new TextEncoder();
  let text = "";
  await paced(stringifyInSteps(value, (more) => {
    if ((text += more).length < REPLY_PIECE) return;
    pieces.push(encoder.encode(text));
    text = "";
  }));
  if (pieces.length === 0) return c.body(text, status, headers);
  pieces.push(encoder.encode(text));
  const length = pieces.reduce((sum, piece) => sum + piece.length, 0);
  return c.body(ReadableStream.from(pieces), status, { ...headers, "Content-Length": String(length) });
}
