/// <reference path="../../internal/web/assets/page.js" />
// The account page. The server draws it; after a change it is loaded again.

/**
 * @param {string} route
 * @param {Record<string, string>} fields
 */
function changeAccount(route, fields = {}) {
  return post("/idp/account/" + route, fields);
}

/** @param {string} done what to say on the fresh page */
function reloadSaying(done) {
  sessionStorage.setItem("done", done);
  location.reload();
}

/**
 * Runs an action on a button's click or a form's submission, if the page has that element.
 * @param {Element | null} target
 * @param {() => Promise<unknown>} action
 */
function whenUsed(target, action) {
  let busy = false;
  target?.addEventListener(target instanceof HTMLFormElement ? "submit" : "click", (event) => {
    event.preventDefault();
    if (busy) return; // A double click could show recovery codes that are already replaced.
    busy = true;
    report("");
    action()
      .catch((error) => {
        if (["confirmation_needed", "credentials_needed"].includes(error.code)) location.assign("/idp/confirm");
        else report(error);
      })
      .finally(() => (busy = false));
  });
}

/** @param {string} id the one part of the authenticator section to show */
function showTOTPPart(id) {
  for (const part of ["totp-state", "totp-setup", "recovery"]) element(part, HTMLElement).hidden = part !== id;
}

/** @param {{recovery_codes: string[]}} answer */
function showRecoveryCodes(answer) {
  element("recovery-codes", HTMLElement).textContent = answer.recovery_codes.join("\n");
  document.getElementById("factor-needed")?.remove();
  showTOTPPart("recovery");
}

for (const button of document.querySelectorAll("button")) {
  const route = button.dataset.post;
  if (route) whenUsed(button, () => changeAccount(route, { id: button.value }).then(() => reloadSaying("Done.")));
}

whenUsed(document.getElementById("add-passkey"), async () => {
  if (!hasPasskeys) throw new Error("This browser doesn't support passkeys.");
  await changeAccount("passkey", await makePasskey(await changeAccount("passkey/offer")));
  reloadSaying("The passkey was added.");
});

whenUsed(document.getElementById("set-password"), async () => {
  await changeAccount("password", { new_password: element("new-password", HTMLInputElement).value });
  reloadSaying("The password was saved.");
});

let totpCeremony = "";
whenUsed(document.getElementById("add-totp"), async () => {
  const offer = await changeAccount("totp/offer");
  totpCeremony = offer.ceremony;
  element("secret", HTMLElement).textContent = offer.secret;
  element("qr", HTMLImageElement).src = offer.qr;
  showTOTPPart("totp-setup");
  element("first-code", HTMLInputElement).focus();
});
whenUsed(document.getElementById("totp-setup"), () =>
  changeAccount("totp", { ceremony: totpCeremony, code: element("first-code", HTMLInputElement).value }).then(showRecoveryCodes),
);
whenUsed(document.getElementById("renew-codes"), () => changeAccount("totp/recovery").then(showRecoveryCodes));

report(sessionStorage.getItem("done") ?? "");
sessionStorage.removeItem("done");
