/** Prints the URL that DHCP gives the first host when it boots by HTTP. */
import { RACKS } from "../plan.ts";
import { Relay } from "./dhcp.ts";

using relay = new Relay(RACKS.relays[0]);
console.log(await relay.lease(0, "HTTPClient"));
