const js = require("@eslint/js");
const globals = require("globals");

const unchecked = require("./.ci/unchecked-javascript.json");

module.exports = [
  { ignores: [".venv/", "build/", ...unchecked] },
  js.configs.recommended,
  { languageOptions: { globals: globals.browser } },
  // The package's scripts run only in a browser.
  { ignores: ["controller/**"], languageOptions: { globals: globals.nodeBuiltin } },
];
