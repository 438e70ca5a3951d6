// What a person is told when something fails: a heading, one sentence and one next step. The precise cause is logged.
import type { Words } from "./language.js";

export interface Wording {
  readonly status: number;
  /** `{account}` in the sentence stands for the account that was used. */
  readonly words: Words<readonly [title: string, sentence: string, step: string]>;
  /** Programs meet this one too, so it is a page only for a client that asks for HTML. */
  readonly forPrograms?: true;
  /** The step leaves this page where it is. */
  readonly newTab?: true;
}

export const REFUSAL_WORDING = {
  sign_in_needed: {
    status: 401,
    forPrograms: true,
    words: {
      en: ["Please sign in", "You are not signed in, so this request was not carried out.", "Sign in"],
      zh: ["请先登录", "你尚未登录或登录已过期，此次操作未被执行。", "登录"],
    },
  },
  form_waiting: {
    status: 401,
    forPrograms: true,
    newTab: true,
    words: {
      en: [
        "Please sign in",
        "Your form has not been sent, because you are not signed in. Keep this tab open and sign in. Then come back here, reload the page, and confirm that it is to be sent again.",
        "Sign in in a new tab",
      ],
      zh: [
        "请先登录",
        "你尚未登录或登录已过期，表单还没有提交。请保留此标签页并先登录，然后回到这里刷新页面，并确认重新提交。",
        "在新标签页中登录",
      ],
    },
  },
  framed: {
    status: 401,
    words: {
      en: [
        "Please sign in",
        "Signing in cannot be done inside another page, so it opens in a tab of its own.",
        "Sign in in a new tab",
      ],
      zh: ["请先登录", "无法在嵌入的页面中登录，登录将在新标签页中打开。", "在新标签页中登录"],
    },
  },
  expired: {
    status: 400,
    words: {
      en: ["Your sign-in has expired", "Too much time passed before it was finished.", "Finish signing in"],
      zh: ["登录已超时", "等待时间过长，此次登录未能完成。", "继续完成登录"],
    },
  },
  sign_in_failed: {
    status: 400,
    words: {
      en: ["We could not sign you in", "This sign-in could not be confirmed.", "Try again"],
      zh: ["无法登录", "无法确认此次登录。", "重试"],
    },
  },
  sign_in_lost: {
    status: 400,
    words: {
      en: [
        "Please start again",
        "This sign-in has expired, was already used, or began in another browser or with cookies blocked.",
        "Sign in again",
      ],
      zh: ["请重新登录", "此次登录已超时、已被使用，或是在其他浏览器或禁用 Cookie 时发起的。", "重新登录"],
    },
  },
  one_more_step: {
    status: 403,
    words: {
      en: ["One more step", "To be sure that it is you, we need you to press Continue once more.", "Finish signing in"],
      zh: ["还差一步", "为确认是你本人，请再点击一次“继续”。", "继续完成登录"],
    },
  },
  cookies_blocked: {
    status: 400,
    words: {
      en: [
        "Cookies are blocked",
        "Allow cookies for this site in your browser, so that you stay signed in.",
        "Try again",
      ],
      zh: ["Cookie 已被禁用", "请在浏览器中允许此网站使用 Cookie，以保持登录状态。", "重试"],
    },
  },
  signed_out: {
    status: 401,
    words: {
      en: ["You have been signed out", "This sign-in has ended and cannot be used again.", "Sign in again"],
      zh: ["你已退出登录", "此次登录已结束，不能再次使用。", "重新登录"],
    },
  },
  account_refused: {
    status: 403,
    forPrograms: true,
    words: {
      en: ["This account cannot enter", "The account {account} does not have access here.", "Use another account"],
      zh: ["此账号无权访问", "账号 {account} 没有访问权限。", "换一个账号"],
    },
  },
  account_unknown: {
    status: 403,
    words: {
      en: [
        "This service does not know you",
        "The service did not accept the account {account}.",
        "Use another account",
      ],
      zh: ["此服务中没有你的账号", "该服务未接受账号 {account}。", "换一个账号"],
    },
  },
  too_many_groups: {
    status: 403,
    words: {
      en: [
        "We cannot check your access",
        "The account {account} is in too many groups to check, which the school's IT staff can mend.",
        "Use another account",
      ],
      zh: ["无法核实你的权限", "账号 {account} 所属的群组过多，无法核实，请联系学校信息技术人员。", "换一个账号"],
    },
  },
  address_missing: {
    status: 403,
    words: {
      en: [
        "This service needs your e-mail address",
        'The sign-in did not include it. The school\'s IT staff can mend that with share = ["email"] at the portal.',
        "Go to the start page",
      ],
      zh: [
        "此服务需要你的电子邮件地址",
        '登录信息中没有该地址。学校信息技术人员可在门户中设置 share = ["email"] 来解决。',
        "返回首页",
      ],
    },
  },
  cross_site: {
    status: 403,
    forPrograms: true,
    words: {
      en: ["Request refused", "This request came from another site, so nothing was done.", "Go to the start page"],
      zh: ["请求被拒绝", "此请求来自其他网站，因此未被执行。", "返回首页"],
    },
  },
  notice_refused: {
    status: 400,
    words: {
      en: [
        "Other services were not signed out",
        "This link to sign out has expired or cannot be confirmed. Sign out of each service, or close the browser.",
        "See all services",
      ],
      zh: ["未能退出其他服务", "此退出链接已过期或无法确认。请逐一退出各服务，或关闭浏览器。", "查看所有服务"],
    },
  },
  not_stored: {
    status: 503,
    forPrograms: true,
    words: {
      en: [
        "This could not be saved",
        "The server cannot store changes at the moment, so do not rely on this one.",
        "Go back",
      ],
      zh: ["无法保存", "服务器目前无法保存更改，此次操作可能不会生效。", "返回"],
    },
  },
  unknown_service: {
    status: 400,
    words: {
      en: ["Unknown service", "This link does not name a service that you can sign in to.", "See all services"],
      zh: ["未知的服务", "此链接没有指向可登录的服务。", "查看所有服务"],
    },
  },
  not_found: {
    status: 404,
    forPrograms: true,
    words: {
      en: ["Page not found", "There is no page at this address.", "Go to the start page"],
      zh: ["找不到页面", "此地址没有对应的页面。", "返回首页"],
    },
  },
  bad_request: {
    status: 400,
    forPrograms: true,
    words: {
      en: ["Request refused", "This request cannot be accepted as it was sent.", "Go to the start page"],
      zh: ["请求被拒绝", "无法接受此请求。", "返回首页"],
    },
  },
  provider_down: {
    status: 503,
    words: {
      en: ["Signing in is not available", "The school's account system cannot be used at the moment.", "Try again"],
      zh: ["暂时无法登录", "目前无法使用学校的账号系统。", "重试"],
    },
  },
  service_down: {
    status: 502,
    forPrograms: true,
    words: {
      en: ["The service is not available", "It is not answering at the moment, so please wait a little.", "Try again"],
      zh: ["服务暂时不可用", "该服务目前没有响应，请稍候。", "重试"],
    },
  },
  service_slow: {
    status: 504,
    forPrograms: true,
    words: {
      en: [
        "The service is too slow",
        "It did not answer in time, but may still have done what you asked.",
        "Try again",
      ],
      zh: ["服务响应过慢", "该服务未能及时响应，但你的操作可能已经生效。", "重试"],
    },
  },
  internal: {
    status: 500,
    forPrograms: true,
    words: {
      en: ["Something went wrong", "The fault is ours, not yours.", "Go to the start page"],
      zh: ["出错了", "这是系统的问题，不是你的操作有误。", "返回首页"],
    },
  },
} as const satisfies Record<string, Wording>;

export type RefusalKind = keyof typeof REFUSAL_WORDING;
