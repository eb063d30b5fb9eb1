/* global element, pause, post, report, t -- page.js */
/* global codeOf, continueButton, credentialsArea, nextPress, passkeyButton -- credentials.js */
/* exported holdsMailedCode, labelContinueButton, signInByMail */
// Signing in with a mailed code.

const resendButton = element("resend", HTMLButtonElement);
const otherAddressButton = element("other-address", HTMLButtonElement);
const otherWayButton = element("other-way", HTMLButtonElement);

/**
 * Makes the main button say what it will do: it asks for a mail unless a password is typed.
 * @param {HTMLInputElement | null} input the step's field; a stand-in has none
 */
function labelContinueButton(input) {
  const label = () => {
    continueButton.textContent = input?.required || input?.value ? t("Continue") : t("Email me a code");
  };
  input?.addEventListener("input", label);
  label();
}

/**
 * Notes that this browser has asked for a code, so that only then a new window asks the server about it.
 * @param {boolean} [waits]
 * @returns {boolean} whether a code may still be good
 */
function awaitsMail(waits) {
  try {
    if (waits) localStorage.setItem("mail-until", String(Date.now() + 10 * 60_000));
    if (waits === false) localStorage.removeItem("mail-until");
    return Number(localStorage.getItem("mail-until")) > Date.now();
  } catch {
    return false; // Storage is blocked.
  }
}

/** @returns {Promise<boolean>} whether an earlier window asked for a code that can still be typed */
async function holdsMailedCode() {
  const email = element("email", HTMLInputElement).value;
  if (!email || !awaitsMail()) return false;
  const status = await post("/idp/delivery", { email }).catch(() => null);
  return status?.usable === true;
}

/**
 * @param {string} delivery what the server says of the last mail
 * @param {boolean} isSecret whether the server may have kept the mail back, without saying so
 */
function describeDelivery(delivery, isSecret) {
  if (delivery === "waiting") return t("Contacting the mail server…");
  if (delivery === "delayed") return t("The mail server hasn't taken the mail yet. We are still trying. Is the address right?");
  if (delivery === "refused" || delivery === "failed") return t("No mail was sent.");
  if (delivery !== "sent") return t("We don't know whether the mail was sent. If none arrives, ask for another.");
  if (isSecret) return t("A code is on its way, unless this address has a password, a passkey or an invitation, or is blocked.");
  return `${t("A code is on its way.")} ${t("No mail? Check the address, or your spam folder.")}`;
}

/**
 * Shows what becomes of the last mail, until that is settled or the signal ends it.
 * @param {string} email
 * @param {boolean} isSecret
 * @param {AbortSignal} signal
 */
async function followMail(email, isSecret, signal) {
  element("mail-address", HTMLElement).textContent = t("To: {address}", { address: email });
  const news = element("mail-news", HTMLElement);
  const rule = element("mail-rule", HTMLElement);
  /** @param {boolean} failed The field stays, since an earlier mail may have come. */
  const showOutcome = (failed) => {
    rule.hidden = failed;
    continueButton.classList.toggle("quiet", failed);
    resendButton.classList.toggle("quiet", !failed);
  };
  showOutcome(false);
  signal.addEventListener("abort", () => showOutcome(false));
  let known = "waiting";
  news.textContent = describeDelivery(known, isSecret);
  while (known === "waiting" || known === "delayed") {
    const status = await post("/idp/delivery", { email, known }).catch(() => null); // It answers when there is news.
    if (!status) await pause(3000);
    if (signal.aborted) return;
    if (!status || status.delivery === known) continue;
    known = status.delivery;
    news.textContent = describeDelivery(known, isSecret);
  }
  showOutcome(known === "refused" || known === "failed");
  if (known === "refused") report(new Error(t("The mail server doesn't accept mail for this address. Please check its spelling.")));
  if (known === "failed") report(new Error(t("The mail could not be sent. Please try again later.")));
}

/** @returns {boolean} whether the address can be changed on this page. If not, the user goes back to the site. */
function changeAddress() {
  const email = element("email", HTMLInputElement);
  if (email.readOnly) {
    element("cancel", HTMLButtonElement).click();
    return false;
  }
  setTimeout(() => email.focus()); // after the next step has taken the focus
  return true;
}

/**
 * Has a code mailed, unless the user holds one, and asks for it. It throws when the user must start again.
 * @template T
 * @param {HTMLFormElement} form
 * @param {(credentials: Record<string, string>) => Promise<T>} send
 * @param {{hasOtherWays: boolean, holdsCode: boolean}} options Without a code, call it only for a click.
 * @returns {Promise<T>}
 */
async function signInByMail(form, send, { hasOtherWays, holdsCode }) {
  let email = element("email", HTMLInputElement).value;
  const askForMail = async () => {
    email = element("email", HTMLInputElement).value;
    await post("/idp/mail", { email });
    awaitsMail(true);
  };
  let following = new AbortController();
  const follow = () => {
    following.abort();
    following = new AbortController();
    void followMail(email, hasOtherWays, following.signal);
  };
  let resentAt = -Infinity;
  const resend = async () => {
    const isSecondClick = performance.now() - resentAt < 1500;
    if (!isSecondClick) {
      await askForMail();
      resentAt = performance.now();
    }
    report(t("You have asked for another code. Type any that arrives."));
    follow();
  };

  if (!holdsCode) await askForMail();
  credentialsArea.replaceChildren(element("mail-code-field", HTMLTemplateElement).content.cloneNode(true));
  credentialsArea.hidden = false;
  const input = element("mail-code", HTMLInputElement);
  labelContinueButton(input);
  follow();
  passkeyButton.hidden = true;
  const buttons = [resendButton, otherAddressButton, ...(hasOtherWays ? [otherWayButton] : [])];
  for (const button of buttons) button.hidden = false;
  try {
    for (;;) {
      const pressed = await nextPress(form, buttons);
      const startsAgain = pressed === otherWayButton || (pressed === otherAddressButton && changeAddress());
      if (startsAgain) throw new Error(); // There is nothing to report.
      try {
        if (pressed === continueButton) return await send({ mail_code: input.value });
        if (pressed === resendButton) await resend();
      } catch (error) {
        if (["no_challenge", "second_factor_needed"].includes(codeOf(error))) throw error;
        if (codeOf(error) === "wrong_mail_code") input.value = "";
        report(error);
      }
    }
  } finally {
    following.abort();
    awaitsMail(false);
    for (const button of buttons) button.hidden = true;
  }
}
