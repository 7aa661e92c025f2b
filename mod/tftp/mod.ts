/** TFTP: a client, and a server that asks its caller to resolve each file name. */
export { DEFAULT_TFTP_LIMITS, type TftpLimits } from "./admission.ts";
export { type TftpClientOptions, tftpGet, tftpPut, type TftpResult } from "./client.ts";
export { decodeName, decodePacket, encodePacket, MalformedPacketError, type Packet, TFTP_ERROR } from "./codec.ts";
export { prepareUploadFolder, uploadFolder, type UploadFolderOptions } from "./folder_sink.ts";
export { formatListing, type ListingEntry } from "./listing.ts";
export type { MulticastOptions } from "./multicast.ts";
export type * from "./options.ts";
export type { Sink } from "./receiver.ts";
export { startTftpServer } from "./server.ts";
export { type Outcome, TftpError } from "./session.ts";
export { describePacket } from "./trace.ts";
export { WorkerEngine } from "./worker_engine.ts";
