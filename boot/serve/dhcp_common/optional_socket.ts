import { isShortage } from "../../../mod/socket/mod.ts";
import { messageOf } from "../../../mod/text/printable.ts";

/** A raw socket that DHCP can do without. If the system forbids it, that is reported once and it is not tried again. */
export class OptionalSocket<T extends { readonly failure?: Error; close(): void }> {
  current: T | undefined;
  isForbidden = false;

  constructor(readonly onForbidden: (cause: string) => void) {}

  get failure(): Error | undefined {
    return this.current?.failure;
  }

  /** Throws if `create` failed for lack of descriptors or memory, since a later try may then succeed. */
  open(create: () => T): this | undefined {
    if (this.isForbidden) return undefined;
    try {
      this.current = create();
      return this;
    } catch (error) {
      if (isShortage(error)) throw error;
      this.isForbidden = true;
      this.onForbidden(error instanceof Deno.errors.PermissionDenied ? "Bootloom lacks CAP_NET_RAW" : messageOf(error));
    }
  }

  close(): void {
    this.current?.close();
    this.current = undefined;
  }
}
