export * from "./packets.ts";
export { NeighbourSocket } from "./neighbours.ts";
export { Advertiser } from "./advertiser.ts";
