import { Pacer } from "../../../mod/collections/pacer.ts";
import { DHCP_LIMITS } from "./limits.ts";

/** Far fewer than a socket reads in one turn, so that its buffer does not fill and drop declared hosts' packets too. */
const STARTED_PER_TURN = 8;

/**
 * Discovers and solicits from undeclared machines wait here. A flood of them then delays neither a declared host nor
 * a machine that already has an offer.
 */
export class UndeclaredQueue extends Pacer {
  /** Why a further message is ignored while the queue is full. */
  readonly refusal: string;

  constructor(message: "discover" | "solicit") {
    super(STARTED_PER_TURN);
    this.refusal = `ignored a ${message}: ${DHCP_LIMITS.waitingDiscovers} from undeclared machines are waiting already`;
  }

  get isFull(): boolean {
    return this.waiting >= DHCP_LIMITS.waitingDiscovers;
  }
}
