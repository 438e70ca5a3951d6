export type TicketErrorCode =
  | "ticket_malformed"
  | "ticket_wrong_length"
  | "ticket_unknown_key"
  | "ticket_bad_seal"
  | "ticket_bad_padding"
  | "ticket_wrong_version"
  | "ticket_wrong_type"
  | "ticket_wrong_service"
  | "ticket_bad_user"
  | "ticket_bad_field"
  | "ticket_bad_lifetime"
  | "ticket_expired"
  | "ticket_from_future";

/** The only error that sealing or opening throws. `code` is stable; `message` is for the operator. */
export class TicketError extends Error {
  override readonly name = "TicketError";

  constructor(
    readonly code: TicketErrorCode,
    message: string,
    /** Present when the ticket was authentic, and refused for its times. */
    readonly ticketId?: string,
  ) {
    super(message);
  }
}
