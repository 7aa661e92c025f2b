import { type Context, Hono } from "hono";
import { isIP } from "node:net";
import { FleetError } from "../../infra/fault.ts";
import { paced } from "../../infra/pace.ts";
import type { Secrets } from "../../infra/secrets.ts";
import { RevisionMovedError, StoreError } from "../../infra/store/mod.ts";
import { messageOf } from "../../mod/text/printable.ts";
import { type Control, ControlError, type NewLease, type OperationName } from "../operate/control.ts";
import type { Caller, Gate } from "../operate/gate.ts";
import type { Emitter } from "../state/events/event.ts";
import { jsonReply, readBody } from "./json_body.ts";
import { OPERATIONS } from "./operations.ts";
import type { Failure } from "./replies.ts";

export const MAX_REQUEST_BYTES = 128 << 20;
const MAX_SIGN_IN_BYTES = 1024;

const HEADERS = {
  "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; " +
    "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; " +
    "require-trusted-types-for 'script'",
  "X-Content-Type-Options": "nosniff",
  "Referrer-Policy": "no-referrer",
  "Cross-Origin-Resource-Policy": "same-origin",
  "Cache-Control": "no-store",
} as const;

export interface AppNeeds {
  readonly gate: Pick<Gate, "callerOf" | "redeem" | "endSession">;
  readonly events: Emitter;
  readonly secrets: Pick<Secrets, "mask">;
  readonly controlFor: (caller: Caller) => Control;
  /** Whether requests may be addressed to this DNS name. `localhost` and IP addresses are always allowed. */
  readonly isName: (name: string) => boolean;
  readonly metrics: () => Promise<string>;
}

/**
 * The routes of the admin port. There are no cookies: every request carries its secret in a header, which no other
 * site can make a browser send.
 */
export function adminApp({ gate, events, secrets, controlFor, isName, metrics }: AppNeeds): Hono {
  const app = new Hono();
  app.use(async (c, next) => {
    for (const [name, value] of Object.entries(HEADERS)) c.header(name, value);
    assertSameSite(c, isName);
    await next();
  });
  for (const [name, { method, path, role }] of Object.entries(OPERATIONS)) {
    app.on(method, path, async (c) => {
      const caller = callerOf(c, gate);
      if (role === "admin" && caller.role !== "admin") throw new ControlError(403, "this token is read-only");
      const { parseRequest } = await import("./requests.ts");
      const texts = { ...method === "GET" && c.req.query(), ...c.req.param() };
      const request = await paced(parseRequest(name as OperationName, texts, await readBody(c, MAX_REQUEST_BYTES)));
      const control = controlFor(caller);
      if (name === "importLeases") {
        return jsonReply(c, await control.importLeases((request as { leases: NewLease[] }).leases));
      }
      const answer = await control[name as OperationName](request as never);
      return answer instanceof Uint8Array
        ? c.body(answer as Uint8Array<ArrayBuffer>, 200, { "Content-Type": "application/gzip" })
        : jsonReply(c, answer);
    });
  }
  app.post("/session", async (c) => {
    const session = gate.redeem(String((await readBody(c, MAX_SIGN_IN_BYTES)).code));
    if (!session) {
      throw new ControlError(401, "this sign-in link has been used or is too old; run bootloom dashboard again");
    }
    return c.json({ session });
  });
  app.delete("/session", (c) => {
    gate.endSession(secretOf(c));
    return c.json({});
  });
  app.get("/metrics", async (c) => {
    callerOf(c, gate);
    return c.text(await metrics(), 200, { "Content-Type": "text/plain; version=0.0.4; charset=utf-8" });
  });
  app.get("/openapi.json", async (c) => c.json((await import("./openapi.ts")).describeApi()));
  app.get("*", async (c) => {
    const asset = (await import("./dashboard/mod.ts")).assetAt(c.req.path);
    return asset ? c.body(asset.text, 200, { "Content-Type": `${asset.type}; charset=utf-8` }) : c.notFound();
  });
  app.notFound((c) => c.json({ error: "there is no such route; /openapi.json lists them" } satisfies Failure, 404));
  app.onError((error, c) => {
    if (error instanceof FleetError) {
      return jsonReply(c, { error: "the fleet has errors", faults: error.faults } satisfies Failure, 422);
    }
    const status = error instanceof ControlError
      ? error.status
      : error instanceof RevisionMovedError
      ? 409
      : error instanceof StoreError
      ? 503
      : 500;
    if (status === 401) c.header("WWW-Authenticate", "Bearer");
    if (status === 401 || status === 403 || status === 500) {
      events.emit({
        kind: "admin",
        outcome: status === 500 ? "failed" : "refused",
        level: status === 500 ? "error" : "warn",
        message: `${c.req.method} ${c.req.path}: ${error.message}`,
      });
    }
    return c.json({ error: secrets.mask(messageOf(error)) } satisfies Failure, status);
  });
  return app;
}

/** Refuses DNS rebinding, where `Host` holds another site's name, and cross-site requests, where `Origin` does. */
function assertSameSite(c: Context, isName: AppNeeds["isName"]): void {
  const host = c.req.header("host") ?? "";
  const name = URL.parse(`http://${host}`)?.hostname.replace(/^\[|[\].]$/g, "") ?? "";
  if (!isIP(name) && name !== "localhost" && !isName(name)) {
    throw new ControlError(
      403,
      `${JSON.stringify(name)} is not a name of this service; give it to serve with --admin-name`,
    );
  }
  const origin = c.req.header("origin");
  if (origin !== undefined && URL.parse(origin)?.host !== host) {
    throw new ControlError(403, "requests from other sites are refused");
  }
}

function secretOf(c: Context): string {
  const secret = /^Bearer +(\S+)$/i.exec(c.req.header("authorization") ?? "")?.[1];
  if (!secret) {
    throw new ControlError(401, "send a token as Authorization: Bearer; make one with bootloom token create");
  }
  return secret;
}

function callerOf(c: Context, gate: AppNeeds["gate"]): Caller {
  const user = new URLSearchParams(`user=${c.req.header("bootloom-user") ?? ""}`).get("user");
  const caller = gate.callerOf(secretOf(c), user?.slice(0, 64) || undefined);
  if (!caller) throw new ControlError(401, "this token is not known, or has been revoked");
  return caller;
}
