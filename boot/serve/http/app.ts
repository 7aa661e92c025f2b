import type { IncomingMessage, ServerResponse } from "node:http";
import { turn } from "../../../mod/collections/turns.ts";
import { BodySender } from "./body.ts";
import { Exchange } from "./exchange.ts";
import { type HttpTransfer, type ReplyNeeds, SocketReply } from "./reply.ts";
import type { Router } from "./router.ts";
import { bootRoutes, type RouteNeeds, type SharedFiles } from "./routes.ts";

/** This many requests start together, which doubles their rate. Those that take long pause by themselves. */
const REQUEST_SIZE = 1 / 32;

export type BootAppNeeds = RouteNeeds & Pick<ReplyNeeds, "events">;

/** Connects `node:http` to the routes of the boot ports. */
export class BootApp {
  readonly transfers: Set<HttpTransfer> = new Set();
  readonly #router: Router;
  readonly #replyNeeds: ReplyNeeds;

  constructor(needs: BootAppNeeds, files: SharedFiles) {
    this.#router = bootRoutes(needs, files);
    this.#replyNeeds = { events: needs.events, bodies: new BodySender(), transfers: this.transfers };
  }

  handle(incoming: IncomingMessage, response: ServerResponse): Promise<void> {
    const exchange = new Exchange(incoming, new SocketReply(this.#replyNeeds, response));
    return turn(REQUEST_SIZE)?.then(() => this.#router.answer(exchange)) ?? this.#router.answer(exchange);
  }
}
