/// <reference path="../../internal/web/assets/page.js" />
// IdPdoc: the dialog in the popup. Steps 4 and 6 of a login.

const dialogForm = element("dialog", HTMLFormElement);
const continueButton = element("submit", HTMLButtonElement);
const logoutButton = element("logout", HTMLButtonElement);
const credentialsArea = element("credentials", HTMLElement);

async function runDialog() {
  if (!opener) {
    throw new Error(
      "This window only works when a site's sign-in page opens it. If one just did, a " +
        "Cross-Origin-Opener-Policy header at the site or at this provider has cut the link between the two.",
    );
  }
  const request = parseRequest(location.hash.slice(1));
  element("email", HTMLInputElement).value = request.email;

  // The forwarders load while the user types, and a bad one ends the dialog at once.
  const [deliver, assertion] = await Promise.all([loadForwarders(request.forwarders), obtainAssertion(request)]);
  dialogForm.hidden = true;
  report("Returning you to the site…");
  deliver(request.tag, await sealAssertion(request, assertion));

  // The site closes this window as soon as it has the answer.
  await pause(8000);
  throw new Error("The site didn't pick up your sign-in. Close this window and try again from the site.");
}

/**
 * @param {SiteRequest} request
 * @returns {Promise<object>} the IA
 */
async function obtainAssertion(request) {
  const { tag, email, forwarders, options } = request;
  const fields = { tag, email, forwarder_domain: forwarders.join(","), alg: options.get("alg") ?? "" };

  if (dialogForm.dataset.confirm === "false") {
    try {
      return await post("/sign", fields);
    } catch (error) {
      if (!needsCredentials(error)) throw error;
    }
  }
  const session = await post("/idp/session", { email });
  showForm(session.signed_in);

  for (;;) {
    await new Promise((resolve) => dialogForm.addEventListener("submit", resolve, { once: true }));
    continueButton.disabled = true;
    try {
      return await post("/sign", { ...fields, password: credentialsArea.querySelector("input")?.value ?? "" });
    } catch (error) {
      report(error);
      showForm(logoutButton.hidden === false && !needsCredentials(error));
    }
  }
}

/** @param {unknown} error */
function needsCredentials(error) {
  return error instanceof Problem && error.code === "credentials_needed";
}

/** @param {boolean} signedIn whether a click will do */
function showForm(signedIn) {
  credentialsArea.replaceChildren(signedIn ? "" : element("password-field", HTMLTemplateElement).content.cloneNode(true));
  logoutButton.hidden = !signedIn;
  continueButton.disabled = false;
  dialogForm.hidden = false;
  (credentialsArea.querySelector("input") ?? continueButton).focus();
}

dialogForm.addEventListener("submit", (event) => event.preventDefault());
// A key that is still held down from the site's page is not a confirmation.
dialogForm.addEventListener("keydown", (event) => {
  if (event.repeat && (event.key === "Enter" || event.target === continueButton)) event.preventDefault();
});
logoutButton.addEventListener("click", () => post("/idp/logout", {}).then(() => showForm(false), report));

if (ensureOrigin(dialogForm.dataset.origin ?? "")) {
  runDialog().catch((error) => {
    dialogForm.remove();
    element("note", HTMLElement).remove();
    element("heading", HTMLElement).textContent = "Sign-in stopped";
    report(error);
  });
}
