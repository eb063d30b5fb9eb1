/// <reference path="../../internal/web/assets/page.js" />
// The page of an invitation or reset link. Opening it spends nothing.

const welcomeForm = element("welcome", HTMLFormElement);

/** @param {string} link the secret */
async function welcome(link) {
  const { email, external, replaces } = await post("/idp/welcome/describe", { link });
  const password = element("password", HTMLInputElement);
  element("email", HTMLInputElement).value = email;
  element("replaces", HTMLElement).hidden = !replaces;
  element("passkey-choice", HTMLElement).hidden = !hasPasskeys;
  if (external) {
    Object.assign(password, { name: "password", autocomplete: "current-password" });
    element("password-label", HTMLElement).textContent = "Or enter your usual password";
  }

  /** @param {Record<string, string>} credentials */
  const redeem = (credentials) => post("/idp/welcome", { link, ...credentials }).then(() => location.replace("/idp/account"));
  welcomeForm.addEventListener("submit", (event) => {
    event.preventDefault();
    redeem({ [password.name]: password.value }).catch(report);
  });
  element("make-passkey", HTMLButtonElement).addEventListener("click", () => {
    post("/idp/welcome/passkey/offer", { link }).then(makePasskey).then(redeem).catch(report);
  });
  welcomeForm.hidden = false;
}

addEventListener("hashchange", () => location.reload());
if (ensureOrigin(welcomeForm.dataset.origin ?? "")) welcome(location.hash.slice(1)).catch(report);
