/** The command was right but could not be carried out, or its answer is no. Exits 1. */
export class CommandFailure extends Error {}
