export const WORDS = {
  en: {
    ask: "Sign out?",
    as: ["You are signed in as ", "."],
    here: "Sign out",
    everywhere: "Sign out of all services",
    done: "You are signed out",
    shared: "On a shared computer, or to change accounts, sign out of your school account too.",
    delayed: "Other services have not been told yet; they will be as soon as they can be reached.",
    notStored: "The server could not save this yet, so close the browser as well.",
    confirmed: "✓ Signed out",
    onlyHere: "Only this service was left. You may still be signed in to other services; sign out of each of them too.",
    provider: "Sign out of my school account",
    again: "Sign in again",
  },
  zh: {
    ask: "要退出登录吗？",
    as: ["当前登录的账号是 ", "。"],
    here: "退出登录",
    everywhere: "退出所有服务",
    done: "你已退出登录",
    shared: "如果使用的是公用电脑，或需要更换账号，请同时退出学校账号。",
    delayed: "其他服务尚未收到通知，连接恢复后会立即通知。",
    notStored: "服务器暂时未能保存此次退出，请同时关闭浏览器。",
    confirmed: "✓ 已退出",
    onlyHere: "仅退出了此服务。你可能仍登录着其他服务，请逐一退出。",
    provider: "退出学校账号",
    again: "重新登录",
  },
} as const;

/** How a sign-out fell short. */
export type Shortfall = "delayed" | "onlyHere" | "notStored";
