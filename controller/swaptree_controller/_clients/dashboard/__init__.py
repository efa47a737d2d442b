"""The live web page. `watching` gathers what it shows, `serving` serves it, `page.js` draws it."""
