export { radiusLogin, type RadiusServer } from "./client.ts";
