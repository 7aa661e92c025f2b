import type { Socket } from "node:net";
import { turn } from "../../../mod/collections/turns.ts";
import { describeCertificate, type Identity } from "../../../mod/pki/mod.ts";
import { assertSpareDescriptors } from "../../../mod/socket/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";
import type { SecureStream, TlsTerminator } from "../../../mod/tls/mod.ts";
import { machineId } from "../../decide/client.ts";
import type { Emitter } from "../../state/events/event.ts";
import type { Keys } from "../../state/keys.ts";
import { clientAt, type RecallNeeds } from "../../state/recall.ts";
import { Problems } from "../problems.ts";

export interface BootTlsNeeds extends RecallNeeds {
  readonly keys: Pick<Keys, "server">;
  readonly events: Emitter;
}

/** TLS for the boot ports. Keys are made, and OpenSSL loaded, only when HTTPS is first needed. */
export class BootTls {
  #active: { terminator: TlsTerminator; identity: Identity; allowsRsa: boolean } | undefined;
  #lastRefresh: Promise<void> = Promise.resolve();
  /** Shared by the connections that arrive before TLS has started. */
  #starting: Promise<void> | undefined;
  #failure: string | undefined;

  /** `addresses` gives the IP addresses that the certificate must name. */
  constructor(readonly needs: BootTlsNeeds, readonly addresses: () => string[]) {}

  get isStarted(): boolean {
    return this.#active !== undefined;
  }

  /** TLS is needed, and could not be started. */
  get isFailing(): boolean {
    return !this.#active && this.#failure !== undefined;
  }

  /** Starts TLS, or loads a renewed certificate and changed settings. If that fails, the previous ones stay in use. */
  refresh(): Promise<void> {
    return this.#lastRefresh = this.#lastRefresh.then(() => this.#update()).then(
      () => this.#report(undefined),
      (error) => this.#report(messageOf(error)),
    );
  }

  async accept(socket: Socket, onSecure: (stream: SecureStream) => void): Promise<void> {
    socket.on("error", () => {});
    if (!this.#active) await (this.#starting ??= this.refresh().finally(() => this.#starting = undefined));
    await turn();
    if (this.#active && !socket.destroyed) this.#active.terminator.accept(socket, onSecure);
    else socket.destroy();
  }

  close(): void {
    this.#active?.terminator.close();
  }

  async #update(): Promise<void> {
    // The first start loads modules and OpenSSL, and a failure to load either would last.
    if (!this.#active) assertSpareDescriptors("start TLS");
    const index = this.needs.fleets.current;
    const identity = await this.needs.keys.server(index, this.addresses());
    const allowsRsa = index.fleet.tls?.rsaKeyExchange ?? true;
    const old = this.#active;
    if (old?.allowsRsa === allowsRsa && old.identity.cert === identity.cert) return;
    if (old?.allowsRsa === allowsRsa) {
      old.terminator.setIdentity(identity);
      old.identity = identity;
    } else {
      const terminator = (await import("../../../mod/tls/mod.ts")).createTlsTerminator({
        identity,
        allowRsaKeyExchange: allowsRsa,
        onHandshakeFailure: (peer, reason) => this.#failed(peer.remoteAddress ?? "", reason),
      });
      this.#active = { terminator, identity, allowsRsa };
      old?.terminator.close();
      for (const warning of terminator.warnings) this.#emit("warn", warning);
    }
    const { names, notAfter, warnings } = describeCertificate(identity.cert);
    this.#emit(
      "info",
      `HTTPS has a certificate for ${names.join(", ")}, valid until ${notAfter.toISOString().slice(0, 10)}`,
    );
    for (const warning of warnings) this.#emit("warn", warning);
    const nameInUrls = index.fleet.tls?.cert && index.fleet.tls.names?.[0] || undefined;
    if (index.fleet.tls?.cert && !nameInUrls && !this.addresses().some((address) => names.includes(address))) {
      this.#emit(
        "warn",
        "the certificate names none of our addresses, so machines will refuse it; put its DNS name in tls.names",
      );
    }
  }

  #report(failure: string | undefined): void {
    if (failure && (this.#active || failure !== this.#failure)) this.#emit("error", `HTTPS: ${failure}`);
    this.#failure = failure;
    const problem = this.isFailing ? `HTTPS connections are refused: ${failure}` : undefined;
    Problems.of(this.needs.events).report({ name: "HTTPS", kind: "tls", isListener: true }, problem);
  }

  #failed(address: string, reason: string): void {
    const client = clientAt(this.needs, address);
    const { current } = this.needs.fleets;
    const host = client && current.hostOf(client)?.name;
    const message = `the handshake failed: ${reason}`;
    this.needs.events.emit({
      kind: "tls",
      outcome: "failed",
      level: "warn",
      address,
      mac: client && machineId(client),
      host,
      message,
    });
  }

  #emit(level: "info" | "warn" | "error", message: string): void {
    this.needs.events.emit({ kind: "tls", outcome: "certificate", level, message });
  }
}
