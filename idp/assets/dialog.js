/* global element, ensureOrigin, pause, report, t -- page.js */
/* global dialogForm, obtainAssertion, offerCancel, stopDialog -- assertion.js */
/* global loadForwarders -- forwarders.js */
/* global asksForTab, parseRequest, sealAssertion, tabRequestKey -- request.js */
// IdPdoc: the dialog in the popup. Steps 4 and 6 of a login.

async function runDialog() {
  const fragment = location.hash.slice(1);
  if (asksForTab(fragment)) {
    sessionStorage.setItem(tabRequestKey, fragment);
    return location.replace("?tab");
  }
  if (!opener) {
    throw new Error(
      t("This window only works when a site's sign-in page opens it. If one just did, a Cross-Origin-Opener-Policy header at the site or at this provider has cut the link between the two."),
    );
  }
  offerCancel(() => close());
  const request = parseRequest(fragment);
  element("email", HTMLInputElement).value = request.email;

  // The forwarders load while the user types, and a bad one ends the dialog at once.
  const [deliver, assertion] = await Promise.all([loadForwarders(request), obtainAssertion(request)]);
  dialogForm.hidden = true;
  report(t("Returning you to the site…"));
  const handedOver = deliver(await sealAssertion(request, assertion));

  // The site closes this window as soon as it has the answer, unless a phone has frozen its tab. What the sealed
  // page sent waits there, so this window can go. The first page must stay until that tab has woken and answered.
  handedOver.then(() => pause(2000)).then(() => (request.page ? close() : opener?.focus()));
  await pause(4000);
  report(t("If nothing happens, switch to the site's tab."));
  await pause(4000);
  report(new Error(t("The site didn't pick up your sign-in yet. Switch to the site's tab. If that doesn't finish it, close this window and try again from the site.")));
}

if (ensureOrigin(dialogForm.dataset.origin ?? "")) runDialog().catch(stopDialog);
