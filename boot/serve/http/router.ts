import { type Context, Hono, type Next } from "hono";
import { PatternRouter } from "hono/router/pattern-router";
import { StalledError } from "../../../mod/files/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import { Refusal } from "../../decide/refusal.ts";
import type { Emitter } from "../../state/events/event.ts";
import type { Machines } from "../../state/machines.ts";
import type { Served } from "../files/request.ts";
import type { Exchange } from "./exchange.ts";

export interface RouterNeeds {
  readonly events: Emitter;
  readonly machines: Pick<Machines, "advance">;
}

type Env = { Bindings: Exchange };

/** What a guard or a handler sees of a request. It cannot write to the client, so every reply has its event. */
export interface RouteContext {
  readonly env: Pick<Exchange, "request" | "segments">;
  readonly req: Pick<Context<Env>["req"], "param">;
}

/**
 * A route's admission. It throws a `Refusal`, or gives what the handler needs to know of the machine. It gives
 * undefined for a path that is not this route's after all, and the later routes are then tried.
 */
export type Guard<Admitted> = (context: RouteContext) => Admitted | undefined | Promise<Admitted | undefined>;

export type Handler<Admitted> = (admitted: Admitted, context: RouteContext) => Served | Promise<Served>;

export interface FixedRoutes {
  /** `/healthz`, the only route with no admission and no event. */
  health(): [status: number, body: object];
  /** The refusal for a path that no route takes. */
  notFound(context: RouteContext): Refusal;
}

// Hono is given only a method and `Exchange.routePath`. A `Request` made from the target would resolve ".." before we
// could refuse it, and would throw on an odd Host header. HEAD is routed as GET, and `Reply` leaves out the body.
const GET = new Request("http://bootloom/");
const POST = new Request("http://bootloom/", { method: "POST" });
/** Hono needs a `Response` to know that a request has been answered. The real reply goes through `Reply`. */
const ANSWERED = new Response();

/** A Hono app in which every route has a guard, and every request ends in exactly one event. */
export class Router {
  // With these routes Hono would choose its trie router, which runs middleware twice for a path such as "/*".
  readonly #hono = new Hono<Env>({ router: new PatternRouter(), getPath: (_, options) => options!.env!.routePath });

  constructor(readonly needs: RouterNeeds, fixed: FixedRoutes) {
    this.#hono.get("/healthz", ({ env }, next) => {
      if (!env.isHealthCheck) return next();
      env.reply.json(...fixed.health());
      return ANSWERED;
    });
    this.#hono.use((context, next) => this.#withEvent(context, next));
    this.#hono.post("*", ({ env }, next) => env.readBody().then(next));
    this.#hono.use(({ env }, next) => {
      env.assertWellFormed();
      return next();
    });
    this.#hono.notFound((context) => fail(fixed.notFound(context), context));
    this.#hono.onError(fail);
  }

  /** Adds a route for GET, HEAD and POST. Routes are tried in the order in which they were added. */
  add<Admitted extends object>(path: string, guard: Guard<Admitted>, handler: Handler<Admitted>): this {
    const admit = async (context: Context<Env>, next: Next): Promise<void> => {
      context.env.admitted = await guard(context);
      await next();
    };
    this.#hono.all(path, admit, async (context, next) => {
      const { env } = context;
      if (!env.admitted) return next();
      env.report = await env.reply.file(env, await handler(env.admitted as Admitted, context));
      return ANSWERED;
    });
    return this;
  }

  async answer(exchange: Exchange): Promise<void> {
    await this.#hono.fetch(exchange.request.method === "POST" ? POST : GET, exchange);
  }

  /** Middleware: once the request has been answered, advances the machine's stage and emits the event. */
  async #withEvent(context: Context<Env>, next: Next): Promise<void> {
    try {
      await next();
    } catch (error) {
      // Hono gives `onError` only instances of `Error`.
      context.res = fail(error, context);
    }
    const { request: { who, address, method }, sentPath: path, cipher, report } = context.env;
    const { outcome, level, status, bytes, milestone, profile, message } = report!;
    const stage = this.needs.machines.advance(who, milestone, profile);
    const { mac, host } = who;
    this.needs.events.emit(
      {
        kind: "http",
        address,
        mac,
        host,
        method,
        path,
        cipher,
        outcome,
        level,
        status,
        bytes,
        stage,
        profile,
        message,
      },
    );
  }
}

function fail(error: unknown, { env }: Context<Env>): Response {
  const status = error instanceof Refusal ? error.status : error instanceof StalledError ? 503 : 500;
  const level = status >= 500 ? "error" : (error as Refusal).routine ? "info" : "warn";
  const message = `${env.sentPath}: ${messageOf(error)}`;
  env.report = { outcome: status >= 500 ? "failed" : "refused", level, status, message };
  env.reply.error(env, status, error);
  return ANSWERED;
}
