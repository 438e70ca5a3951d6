// Personal tokens, held in memory by their hashes. One that is deleted is remembered until it would have expired, so
// that no copy of the list can bring it back.
import { hash, randomBytes } from "node:crypto";
import type { Profile } from "../../shared/ticket/profile.js";
import { TOKEN_PREFIX } from "../headers/personal-token.js";
import type { Session } from "../session/cookie.js";
import type { Entry, StoredList } from "../session/stores/store.js";

interface Made extends Profile {
  readonly label: string;
  readonly roles: readonly string[];
  /** Of the session that made it, so that whatever revokes that session's user revokes it too. */
  readonly issuedAt: number;
  readonly madeAt: number;
}

/** Without `made`, the token has been deleted. */
type Fields = [id: string, serviceId: string, user: string, expiresAt: number, made?: Made];

export interface Token {
  fields: Fields;
  deleted: boolean;
  session?: Session;
}

/** Deleted tokens count, until they would have expired. */
const MAX_REMEMBERED_EACH = 200;
const MAX_REMEMBERED = 200_000;

export class TokenList implements StoredList {
  readonly name = "tokens";
  private readonly byId = new Map<string, Token>();
  private readonly byUser = new Map<string, Token[]>();

  constructor(
    private readonly serviceId: string,
    private readonly ttl: number,
  ) {}

  sessionOf(secret: string): Session | undefined {
    const token = this.byId.get(idOf(secret));
    return token && this.sessionFor(token);
  }

  /** Those that are not deleted, oldest first. */
  of(user: string): { id: string; label: string; session: Session }[] {
    return (this.byUser.get(user) ?? [])
      .flatMap((token) => {
        const [[id, , , , made], session] = [token.fields, this.sessionFor(token)];
        return made && session ? { id, label: made.label, session } : [];
      })
      .sort((a, b) => a.session.startedAt - b.session.startedAt);
  }

  /** Nothing if there is no room. */
  make(
    { user, roles, issuedAt, email, name }: Session,
    label: string,
    now: number,
  ): { id: string; secret: string; entry: Entry } | undefined {
    if ((this.byUser.get(user)?.length ?? 0) >= MAX_REMEMBERED_EACH || this.byId.size >= MAX_REMEMBERED)
      return undefined;
    const secret = TOKEN_PREFIX + randomBytes(32).toString("base64url");
    const id = idOf(secret);
    return {
      id,
      secret,
      entry: this.add([id, this.serviceId, user, now + this.ttl, { label, roles, issuedAt, madeAt: now, email, name }]),
    };
  }

  /** Nothing unless it is this user's. */
  delete(user: string, id: string): Entry | undefined {
    const [, , owner, expiresAt = 0] = this.byId.get(id)?.fields ?? [];
    return owner === user ? this.add([id, this.serviceId, user, expiresAt]) : undefined;
  }

  take(record: string): void {
    const fields = this.read(record);
    if (fields) this.add(fields);
  }

  entries(): Entry[] {
    return [...this.byId.values()].map(({ fields }) => entryOf(fields));
  }

  covers(record: string): boolean {
    return this.byId.get(this.read(record)?.[0] ?? "")?.deleted === true;
  }

  forgetExpired(now: number): void {
    for (const [user, tokens] of this.byUser) {
      for (const { fields } of tokens) if (fields[3] <= now) this.byId.delete(fields[0]);
      const kept = tokens.filter(({ fields }) => fields[3] > now);
      if (kept.length > 0) this.byUser.set(user, kept);
      else this.byUser.delete(user);
    }
  }

  private read(record: string): Fields | undefined {
    try {
      const fields: Fields = JSON.parse(record);
      const [id, serviceId, user, expiresAt, made] = fields;
      const whole =
        made === undefined || (Array.isArray(made.roles) && [made.issuedAt, made.madeAt].every(Number.isSafeInteger));
      const fits = typeof id === "string" && typeof user === "string" && Number.isSafeInteger(expiresAt);
      return serviceId === this.serviceId && fits && whole ? fields : undefined;
    } catch {
      return undefined;
    }
  }

  private add(fields: Fields): Entry {
    const [id, , user, , made] = fields;
    const known = this.byId.get(id);
    if (known && !made) Object.assign(known, { fields, deleted: true });
    if (!known) {
      const token = { fields, deleted: !made };
      this.byId.set(id, token);
      this.byUser.set(user, [...(this.byUser.get(user) ?? []), token]);
    }
    return entryOf(fields);
  }

  // As with sessions, a shorter time to live applies at once and a longer one does not.
  private sessionFor(token: Token): Session | undefined {
    const [id, , user, signedUntil, made] = token.fields;
    if (!made) return undefined;
    const { roles, issuedAt, madeAt: startedAt, email, name } = made;
    const expiresAt = Math.min(signedUntil, startedAt + this.ttl);
    token.session ??= {
      user,
      roles,
      ticketId: `token-${id.slice(0, 8)}`,
      issuedAt,
      startedAt,
      expiresAt,
      signedUntil,
      email,
      name,
      token,
    };
    return token.session;
  }
}

function idOf(secret: string): string {
  return hash("sha256", secret, "base64url");
}

function entryOf(fields: Fields): Entry {
  return { record: JSON.stringify(fields), keepUntil: fields[3] };
}
