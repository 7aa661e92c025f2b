export { isSupportedHash, SUPPORTED_HASHES, verifyPassword } from "./verify.ts";
