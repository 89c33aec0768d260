package mqsc

import "strings"

const (
	curlyQuote       = "a curly quote; type a straight one (')"
	nonBreakingSpace = "a non-breaking space; type a plain one"
	oddSpace         = "a typographic space; type a plain one"
	invisible        = "an invisible character of no width; type the word again"
	longDash         = "a typographic dash; type a hyphen (-)"
	accent           = "an accent in place of a quote; type a straight one (')"
)

// lookalikes come from pasting out of documents, and are hard to see.
var lookalikes = map[rune]string{
	'\u00a0': nonBreakingSpace, '\u2007': nonBreakingSpace, '\u202f': nonBreakingSpace,
	'\u2002': oddSpace, '\u2003': oddSpace, '\u2009': oddSpace, '\u3000': oddSpace,
	'\u00ad': invisible, '\u200b': invisible, '\u200e': invisible, '\u2060': invisible, '\ufeff': invisible,
	'\u2018': curlyQuote, '\u2019': curlyQuote, '\u201a': curlyQuote, '\u201c': curlyQuote, '\u201d': curlyQuote, '\u201e': curlyQuote,
	'\u2013': longDash, '\u2014': longDash, '\u2212': longDash,
	'`': accent, '\u00b4': accent,
	'"': "a double quote; MQSC uses single ones",
	0:   "a zero byte; save the file as UTF-8",
}

// lookalikeIn words the first character of text that is of one of the kinds, to follow an error's cause.
func lookalikeIn(text string, kinds ...string) string {
	for _, kind := range kinds {
		if strings.ContainsFunc(text, func(c rune) bool { return lookalikes[c] == kind }) {
			return "; it holds " + kind
		}
	}
	return ""
}
