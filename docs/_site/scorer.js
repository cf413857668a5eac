// Sphinx searches for "case" and "cohort" apart, and most of our pages have both. So rank first the
// results whose title has the whole query, as "Case-cohort" and "CaseCohort" do, whether it is spelt with
// -ise or -ize. The other scores are Sphinx's defaults, which a scorer must repeat.
var Scorer = {
  score: ([docname, title, anchor, description, score]) => {
    const letters = (text) => text.toLowerCase().replace(/[\W_]/g, "").replaceAll("z", "s");
    const query = new URLSearchParams(location.search).get("q") ?? "";
    return score + (letters(title).includes(letters(query)) ? 20 : 0);
  },
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
