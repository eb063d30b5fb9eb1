/* global element, pause, post, report, t -- page.js */
/* global codeOf, continueButton, credentialsArea, nextPress, passkeyButton -- credentials.js */
/* global labelContinueButton -- mailcode.js */
/* global hasPasskeys, usePasskey -- passkey.js */
/* exported offerUpstream, returnToUpstream, signInByUpstream, takeUpstreamAnswer, usesUpstream */
// Signing in at the organisation's own service. A popup does that in a second window:
// the service's opener policy would cut it off from the site. A login in one tab leaves, and comes back.

const switchButton = element("switch-way", HTMLButtonElement);
let declinesUpstream = false;

/** @returns {string} the name of the upstream for the address in the form, if it has one */
function upstreamName() {
  const domain = element("email", HTMLInputElement).value.trim().toLowerCase().split("@")[1];
  const all = element("upstreams", HTMLTemplateElement).content.querySelectorAll("data");
  return [...all].find((upstream) => upstream.value === domain)?.textContent ?? "";
}

function usesUpstream() {
  return upstreamName() !== "" && !declinesUpstream;
}

/** Undoes the user's choice of another way, which the server has refused. */
function returnToUpstream() {
  declinesUpstream = false;
}

/**
 * Puts the upstream in place of the other ways in, whenever the address has one.
 * @param {HTMLInputElement | null} input the step's field; a stand-in has none
 * @returns {() => void} ends the offer
 */
function offerUpstream(input) {
  const email = element("email", HTMLInputElement);
  const required = input?.required;
  const show = () => {
    const name = upstreamName();
    credentialsArea.hidden = usesUpstream();
    passkeyButton.hidden = usesUpstream() || !hasPasskeys || !input;
    if (input) input.required = !usesUpstream() && (required || name !== ""); // Its domains get no mail.
    if (input) input.disabled = usesUpstream();
    labelContinueButton(input);
    if (usesUpstream()) continueButton.textContent = t("Continue with {name}", { name });
    switchButton.hidden = !name;
    switchButton.textContent = declinesUpstream ? t("Use {name} instead", { name }) : t("Sign in another way");
  };
  email.oninput = show;
  switchButton.onclick = () => {
    declinesUpstream = !declinesUpstream;
    show();
  };
  show();
  return () => {
    email.oninput = null;
    switchButton.onclick = null;
    credentialsArea.hidden = false;
    switchButton.hidden = true;
  };
}

/**
 * Call it only for a click. It throws when the user must start again.
 * @template T
 * @param {HTMLFormElement} form
 * @param {(credentials: Record<string, string>) => Promise<T>} send
 * @returns {Promise<T>}
 */
async function signInByUpstream(form, send) {
  credentialsArea.replaceChildren();
  const started = post("/idp/upstream", { email: element("email", HTMLInputElement).value, fresh: String(form.id === "confirm") });
  if (location.search === "?tab") {
    location.assign((await started).url);
    return new Promise(() => {});
  }
  openSecondWindow(started);
  const { url } = await started;
  return takeUpstreamAnswer(form, send, () => waitForAnswer(url, () => send({ upstream: "1" })));
}

/**
 * Signs in with the upstream's answer, and asks for whatever else the account needs.
 * @template T
 * @param {HTMLFormElement} form
 * @param {(credentials: Record<string, string>) => Promise<T>} send
 * @param {() => Promise<T>} next the first try
 * @returns {Promise<T>}
 */
async function takeUpstreamAnswer(form, send, next = () => send({ upstream: "1" })) {
  let step = "";
  for (;;) {
    try {
      return await next();
    } catch (error) {
      const code = codeOf(error);
      const asks = ["code_needed", "passkey_needed", "password_needed"].includes(code);
      if (asks) step = code;
      else if (!step || code.startsWith("upstream_") || code === "second_factor_needed") throw error;
      if (code !== "code_needed") report(asks && error instanceof Error ? error.message : error);
      next = async () => send({ upstream: "1", ...(await askOwnFactor(form, step)) });
    }
  }
}

/**
 * WebKit blocks a window that isn't opened right after the click. So it starts
 * at a page of ours, which asks where to go.
 * @param {Promise<{url: string}>} started
 */
function openSecondWindow(started) {
  const channel = new BroadcastChannel(crypto.randomUUID());
  const destination = started.catch(() => null);
  channel.onmessage = async () => {
    channel.postMessage(await destination);
    channel.close();
  };
  open("/idp/upstream/go#" + channel.name, "_blank", "noopener,noreferrer,popup,width=520,height=680");
}

/**
 * The second window has no opener, so this one asks the server.
 * @template T
 * @param {string} url
 * @param {() => Promise<T>} ask
 * @returns {Promise<T>}
 */
async function waitForAnswer(url, ask) {
  credentialsArea.replaceChildren(element("upstream-wait", HTMLTemplateElement).content.cloneNode(true));
  element("upstream-link", HTMLAnchorElement).href = url;
  element("upstream-link", HTMLElement).focus();
  continueButton.hidden = true;
  let cancelled = false;
  element("upstream-cancel", HTMLElement).onclick = () => {
    cancelled = true;
  };
  try {
    for (;;) {
      await pause(700);
      if (cancelled) throw new Error(); // There is nothing to report.
      try {
        return await ask();
      } catch (error) {
        if (codeOf(error) !== "answer_pending") throw error;
      }
    }
  } finally {
    continueButton.hidden = false;
  }
}

/**
 * @param {HTMLFormElement} form
 * @param {string} step what the server last asked for
 * @returns {Promise<Record<string, string>>}
 */
async function askOwnFactor(form, step) {
  const field = { code_needed: "code-field", password_needed: "password-field" }[step];
  credentialsArea.replaceChildren(field ? element(field, HTMLTemplateElement).content.cloneNode(true) : "");
  const input = credentialsArea.querySelector("input");
  if (input) input.required = true;
  continueButton.textContent = input ? t("Continue") : t("Use your passkey");
  passkeyButton.hidden = !hasPasskeys || step !== "code_needed";
  const pressed = await nextPress(form, [passkeyButton]);
  return input && pressed === continueButton ? { [input.name]: input.value } : usePasskey();
}
