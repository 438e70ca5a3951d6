/** Each of the Go portal's flags, and the key that it sets. */
export const GO_FLAGS = {
  listen: "listen",
  "oidc-issuer": "oidc.issuer",
  "oidc-client-id": "oidc.client_id",
  "oidc-auth-endpoint": "oidc.authorization_endpoint",
  "oidc-jwks-url": "oidc.jwks_uri",
  "oidc-redirect-url": "redirect_url",
  "allowed-email-domain": "oidc.allowed_email_domains",
  "service-id": "service[1].service_id",
  "service-origin": "service[1].origin",
  "service-consume-path": "service[1].consume_path",
  "service-key-id": "service[1].key_id",
  "service-key-b64": "service[1].ticket_key",
  "service-display-name": "service[1].display_name",
  "service-ttl": "service[1].ticket_ttl",
} as const;

export type GoFlag = keyof typeof GO_FLAGS;
