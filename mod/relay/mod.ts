export { type RelayEvent, type RelayOptions, startRelay } from "./relay.ts";
export { type RelayLimits, routeReply, routeRequest } from "./route.ts";
