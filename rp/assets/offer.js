/* global element, pause, report, t -- page.js */
/* global offerEmail, returnField, showButton, showEmailButton, showFailure, startLogin, submitButton, thisVisit -- form.js */
/* global stash, unstash -- stash.js */
/* exported offerOneTab, withdrawOffer */
// The offer to sign in with no second window, and the way to the dialog if the user takes it.

/** Counts the withdrawals, so that a step that was under way at one doesn't go on. */
let offerRound = 0;

/**
 * Call it only when this browser has opened no popup. A provider must have no way to bring that about.
 * @param {string} email
 * @param {boolean} wasBlocked whether allowing popups may help
 */
async function offerOneTab(email, wasBlocked) {
  const round = offerRound;
  // A button that came at once could take the second half of a double tap.
  const [answer] = await Promise.all([startLogin({ email, mode: "offer" }), pause(500)]);
  if (round !== offerRound) return;
  if (answer.fallback === "email") return offerEmail();
  const template = document.getElementById("offer-template");
  if (!(template instanceof HTMLTemplateElement)) {
    throw new Error(
      wasBlocked
        ? t("Your browser blocked the sign-in window. Allow pop-ups for this site and try again, or open it in another browser.")
        : t("Signing in at this site needs a second window. Allow pop-ups, or open the site in another browser."),
    );
  }
  template.after(template.content.cloneNode(true));
  const { provider, email: address } = answer;
  const terms = t("{provider} will confirm that you are {address}. In this tab, it could learn that you use {host}.", { provider, address, host: location.host });
  element("offer-terms", HTMLElement).textContent = terms;
  element("offer-popups", HTMLElement).hidden = !wasBlocked;
  element("offer-why", HTMLElement).focus();
  setOfferShown(true);
  showButton(t("Try again"));
  showEmailButton();

  const consent = element("use-tab", HTMLButtonElement);
  consent.addEventListener("keydown", (event) => {
    if (event.repeat) event.preventDefault();
  });
  consent.addEventListener("click", (event) => {
    event.preventDefault();
    if (event.detail > 1) return;
    consent.disabled = true;
    goToDialog(answer.email).catch((error) => {
      withdrawOffer();
      showFailure(error);
    });
  });
}

/** @param {string} email */
async function goToDialog(email) {
  const round = offerRound;
  const answer = await startLogin({ email, mode: "tab" });
  if (round !== offerRound) return;
  if (answer.fallback === "email") return offerEmail();
  const tag = decodeURIComponent(new URL(answer.dialog_url).hash.slice(1).split("&")[0]);
  unstash("mark");
  // It outlasts the token, so that a late answer is told from a thief's.
  stash("login " + tag, { ...thisVisit(), token: answer.login_session_token, returnPath: returnField.value }, 24 * 60 * 60);
  report(t("Looking for your email provider…"));
  window.name = "";
  location.assign(answer.dialog_url);
}

function withdrawOffer() {
  offerRound++;
  document.getElementById("one-tab")?.remove();
  setOfferShown(false);
}

/** @param {boolean} shown */
function setOfferShown(shown) {
  submitButton.classList.toggle("quiet", shown);
  element("note", HTMLElement).hidden = shown; // It speaks of the popup.
}
