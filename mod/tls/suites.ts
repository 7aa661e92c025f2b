// AES-128-GCM leads each family because it is the fastest at both ends. Old iPXE has nothing but the CBC suites.

export const TLS13_SUITES = ["TLS_AES_128_GCM_SHA256", "TLS_AES_256_GCM_SHA384", "TLS_CHACHA20_POLY1305_SHA256"];

const GCM = ["AES128-GCM-SHA256", "AES256-GCM-SHA384"];
const CBC = ["AES128-SHA256", "AES256-SHA256", "AES128-SHA", "AES256-SHA"];
const ECDHE = [...GCM, "CHACHA20-POLY1305", "AES128-SHA256", "AES256-SHA384", "AES128-SHA", "AES256-SHA"]
  .flatMap((cipher) => [`ECDHE-ECDSA-${cipher}`, `ECDHE-RSA-${cipher}`]);
const RSA = [...GCM, ...CBC];
const DHE = RSA.map((cipher) => `DHE-RSA-${cipher}`);

const WITHOUT_CURVES = "UEFI firmware without elliptic curves (most before 2025) and iPXE before 2024";

export const FALLBACK_WARNING =
  `HTTPS uses Deno's own TLS, so ${WITHOUT_CURVES} will fail to connect; install OpenSSL 3`;

/** The TLS 1.2 suites to offer, best first, by OpenSSL's names. */
export function wantedSuites(allowRsaKeyExchange: boolean): string[] {
  return [...ECDHE, ...DHE, ...allowRsaKeyExchange ? RSA : []];
}

/** Warnings about the clients that will fail to connect, or lose forward secrecy, with only these suites. */
export function suiteWarnings(offered: readonly string[], allowRsaKeyExchange: boolean): string[] {
  const [hasDhe, hasRsa] = [DHE, RSA].map((family) => family.some((suite) => offered.includes(suite)));
  if (hasDhe) {
    if (hasRsa || !allowRsaKeyExchange) return [];
    return ["this OpenSSL has no RSA key exchange, so iPXE before late 2022 will fail to connect"];
  }
  if (hasRsa) {
    return [`this OpenSSL has no DHE suites, so ${WITHOUT_CURVES} get RSA key exchange, without forward secrecy`];
  }
  const rsa = allowRsaKeyExchange ? "no RSA key exchange" : "RSA key exchange is forbidden";
  return [`this OpenSSL has no DHE suites and ${rsa}, so ${WITHOUT_CURVES} will fail to connect`];
}
