import { isLive, type Lease, type State } from "../../infra/store/mod.ts";
import { LeaseClock } from "./lease_clock.ts";

/** An ended lease is remembered this long, so that a machine that comes back gets its old address. */
const REMEMBER_MS = 7 * 86_400_000;
const NONE: readonly string[] = [];

/** The lease records, looked up by client as well as by address. */
export class Leases {
  readonly clock: LeaseClock = new LeaseClock();
  /** One address is the rule, and an array for each would double the memory. */
  readonly #byClient = new Map<string, string | string[]>();

  constructor(readonly state: State) {
    state.watch("lease", (address, lease, old) => {
      if (old && !old.conflict) {
        this.#index(
          old.client,
          this.addressesOf(old.client).filter((other) => other !== address),
        );
      }
      if (lease && !lease.conflict) this.#index(lease.client, [...this.addressesOf(lease.client), address]);
    });
  }

  /** The addresses that a client holds or last held. */
  addressesOf(client: string): readonly string[] {
    const found = this.#byClient.get(client) ?? NONE;
    return typeof found === "string" ? [found] : found;
  }

  /** The UUID that a client's firmware sent when it took a lease. */
  uuidOf(client: string): string | undefined {
    return this.addressesOf(client).map((address) => this.state.get("lease", address)?.uuid).find(Boolean);
  }

  /** The lease by which a machine holds this address now. */
  holder(address: string): Lease | undefined {
    const lease = this.state.get("lease", address);
    return lease && !lease.conflict && isLive(lease, this.clock.earliest()) ? lease : undefined;
  }

  /** Forgets leases that ended long ago, a bounded number at a time. */
  async sweep(): Promise<void> {
    const longAgo = this.clock.earliest() - REMEMBER_MS;
    const isOld = (lease: Lease | undefined): boolean => lease !== undefined && !isLive(lease, longAgo);
    const old = [...this.state.all("lease").entries().filter(([, lease]) => isOld(lease)).take(5000)];
    await Promise.all(old.map(([address]) =>
      this.state.transact((transaction) => {
        if (isOld(transaction.get("lease", address))) transaction.delete("lease", address);
      })
    ));
  }

  #index(client: string, addresses: string[]): void {
    if (addresses.length === 0) this.#byClient.delete(client);
    else this.#byClient.set(client, addresses.length === 1 ? addresses[0] : addresses);
  }
}
