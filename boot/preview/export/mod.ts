export { exportsFile } from "./exports.ts";
export { hostsFile } from "./hosts.ts";
export { smbFile } from "./smb.ts";
