/* global element, pause, report, t -- page.js */
/* global continueButton -- credentials.js */
/* exported askWhatToShare, showAttributes */
// The dialog's last step, however the user signed in: they share what the site asks for, or decline.

const consentArea = element("consent", HTMLFieldSetElement);
const shareOneArea = element("share-one", HTMLElement);

/**
 * Lists the attributes that the site asks for and the provider knows. Having no groups is one of them.
 * @param {string[]} claims
 * @param {{name?: string, groups?: string[]}} attributes a stand-in has none
 * @returns {string[]} the claims that are listed
 */
function showAttributes(claims, { name, groups }) {
  const lines = new Map();
  if (claims.includes("name") && name) {
    lines.set("name", t("Your name: {name}", { name }));
  }
  if (claims.includes("groups") && groups) {
    lines.set("groups", groups.length > 0 ? t("Your groups: {groups}", { groups: groups.join(", ") }) : t("Your groups: you are in none"));
  }
  const items = [...lines.values()].map((textContent) => Object.assign(document.createElement("li"), { textContent }));
  element("attributes", HTMLElement).replaceChildren(...items);
  return [...lines.keys()];
}

/**
 * Waits for a press that is meant for this step. No button is the form's default or gets the focus, so
 * no key that was meant for the step before can choose. Nothing is remembered, since we don't know the site.
 * @param {HTMLFormElement} form
 * @param {string[]} listed the claims that showAttributes has listed
 * @param {HTMLButtonElement} leaveButton
 * @returns {Promise<string | null>} the claims to sign, or null for leaveButton
 */
async function askWhatToShare(form, listed, leaveButton) {
  element("share", HTMLButtonElement).value = listed.join(",");
  shareOneArea.hidden = listed.length < 2;
  shareOneArea.removeAttribute("open");
  form.hidden = false;
  setStepShown(true, leaveButton);
  consentArea.focus();

  const pressed = await nextSingleClick([...consentArea.querySelectorAll("button"), leaveButton]);
  setStepShown(false, leaveButton);
  report("");
  return pressed === leaveButton ? null : pressed.value;
}

/**
 * @param {boolean} shown
 * @param {HTMLButtonElement} leaveButton
 */
function setStepShown(shown, leaveButton) {
  consentArea.hidden = !shown;
  leaveButton.hidden = !shown;
  continueButton.hidden = shown;
  continueButton.disabled = true; // until a step waits for it
}

/**
 * The second half of a double click doesn't count. A browser doesn't always mark one that
 * is a tap, or that began in another window, so the buttons also start disabled.
 * @param {HTMLButtonElement[]} buttons
 * @returns {Promise<HTMLButtonElement>}
 */
async function nextSingleClick(buttons) {
  for (const button of buttons) button.disabled = true;
  await pause(500);
  for (const button of buttons) button.disabled = false;

  const done = new AbortController();
  /** @type {HTMLButtonElement} */
  const pressed = await new Promise((resolve) => {
    for (const button of buttons) {
      button.addEventListener("click", (event) => event.detail <= 1 && resolve(button), { signal: done.signal });
    }
  });
  done.abort();
  return pressed;
}
