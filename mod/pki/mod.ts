export { type CertificateDescription, describeCertificate, type Purpose } from "./certificate.ts";
export * from "./error.ts";
export * from "./hash_content.ts";
export { type Identity, loadIdentity } from "./identity.ts";
export * from "./key_store.ts";
export * from "./pem.ts";
export * from "./sign_detached.ts";
export * from "./signature_list.ts";
export { Signer } from "./signer.ts";
