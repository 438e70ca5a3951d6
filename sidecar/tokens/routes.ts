// Listing, making and deleting one's own tokens. It takes a person who is signed in: a token cannot manage tokens.
import type { ServerResponse } from "node:http";
import { type Answer, redirect } from "../../shared/http/answer.js";
import type { Routes } from "../../shared/http/app.js";
import { readForm } from "../../shared/http/form.js";
import type { Request } from "../../shared/http/request.js";
import { isBystander, isSameOriginPost } from "../../shared/http/request-kind.js";
import { languageOf } from "../../shared/pages/language.js";
import { Refusal } from "../../shared/pages/refusal.js";
import type { GateParts } from "../gate/admitted.js";
import { isDenied } from "../gate/decide.js";
import type { Session } from "../session/cookie.js";
import type { Entry } from "../session/stores/store.js";
import type { TokenList } from "./list.js";
import { MAX_LABEL, MAX_TOKENS, type TokensView, tokensPage } from "./page.js";

export { TokenList } from "./list.js";

type Parts = Pick<GateParts, "program" | "sessions" | "policy" | "turnAway">;

export function tokenRoutes({ program, sessions, policy, turnAway }: Parts, list: TokenList, url: URL): Routes {
  const liveTokens = ({ user }: Session): TokensView["tokens"] =>
    list.of(user).filter(({ session }) => !sessions.isRevoked(session) && !sessions.hasRunOut(session));
  const page = ({ headers }: Request, session: Session, more?: Partial<TokensView>): Answer =>
    tokensPage(program.site, languageOf(headers["accept-language"]), {
      action: url.pathname,
      user: session.user,
      tokens: liveTokens(session),
      ...more,
    });

  async function save(entry: Entry, { user }: Session, id: string, done: string): Promise<void> {
    if (!(await sessions.store?.save("tokens", entry)))
      throw new Refusal("not_stored", "store_failed", "the store did not take a change to a token", {
        link: url.href,
        account: user,
      });
    program.log.info({ user, ticket_id: `token-${id.slice(0, 8)}` }, done);
  }

  async function make(request: Request, session: Session, label: string): Promise<Answer> {
    const live = liveTokens(session);
    if (label === "" || label.length > MAX_LABEL || /[\p{Cc}\p{Bidi_Control}]/u.test(label))
      return page(request, session, { problem: "badLabel" });
    // This is also what keeps a reload from making a second.
    if (live.some((token) => token.label === label)) return page(request, session, { problem: "labelTaken" });
    if (live.length >= MAX_TOKENS) return page(request, session, { problem: "tooMany" });
    const made = list.make(session, label, program.clock());
    if (!made) return page(request, session, { problem: "noRoom" });
    await save(made.entry, session, made.id, "token made").catch((refusal: Refusal) => {
      list.delete(session.user, made.id);
      throw refusal;
    });
    return page(request, session, { secret: made.secret });
  }

  async function handle(request: Request, response: ServerResponse): Promise<Answer> {
    const posted = request.method === "POST";
    if (posted && (!isSameOriginPost(request, url.origin) || isBystander(request)))
      throw new Refusal("cross_site", "foreign_token_request", "tokens are managed from their own page alone", {
        link: url.href,
      });
    const form = posted ? await readForm(request, response, 2048) : undefined;
    const session = sessions.signedIn(request);
    if (!session || isDenied(policy.current, session)) {
      const question = { method: request.method, target: url.pathname, headers: request.headers, session };
      return turnAway.answer(request, question, session ? "user_denied" : "no_session", true);
    }
    if (!form) return page(request, session);
    const id = form.get("delete");
    if (id === null) return make(request, session, (form.get("name") ?? "").trim());
    const entry = list.delete(session.user, id);
    if (entry) await save(entry, session, id, "token deleted");
    return redirect(303, url.pathname);
  }

  return { "/tokens": { GET: handle, POST: handle } };
}
