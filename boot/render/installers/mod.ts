export type * from "./context.ts";
export { linuxAnswers } from "./linux.ts";
export { mediaArgs } from "./media.ts";
export { smbConf, type SmbShare, smbShareOf } from "./smb.ts";
export { windowsFiles } from "./windows.ts";
