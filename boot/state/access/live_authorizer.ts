import type { Secrets } from "../../../infra/secrets.ts";
import type { LiveFleet } from "../live_fleet.ts";
import { Authorizer } from "./authorizer.ts";

/** Holds the authorizer that the fleet in force names, if it names one. */
export class LiveAuthorizer {
  current: Authorizer | undefined;

  constructor(fleets: Pick<LiveFleet, "onChange">, secrets: Secrets) {
    fleets.onChange(({ fleet: { authorize }, compiled: { base } }) => {
      // Requests in flight finish on the old one. Its connections close when it is garbage-collected.
      this.current = authorize && new Authorizer(authorize, base, secrets);
    });
  }
}
