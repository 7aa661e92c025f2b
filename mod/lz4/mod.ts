export { compressBlock, expandBlock } from "./block.ts";
export { ContainerError, MAX_IMAGE_BYTES } from "./format.ts";
export { type ContainerReport, inspectContainer } from "./inspect.ts";
export { packContainer, parseSigningKey } from "./pack.ts";
