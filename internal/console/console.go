// Package console serves the web console: plain files with no build step, which hold no data and use the ordinary HTTP routes.
package console

import (
	"cmp"
	"embed"
	"net/http"
	"path"

	"github.com/clusq/clusq/internal/rest"
)

//go:embed static
var files embed.FS

// policy lets a page load only our files and call only us, and makes it an error to turn a string into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// contentTypes does not ask the system, which on Windows may call a script plain text.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8", ".svg": "image/svg+xml",
}

// Serve answers with the file that the path value "file" names, or else the page.
func Serve(w http.ResponseWriter, r *http.Request) error {
	name := cmp.Or(r.PathValue("file"), "index.html")
	content, err := files.ReadFile("static/" + name)
	if err != nil {
		return rest.Errorf(http.StatusNotFound, "the console has no file %.60q; its page is at /", name)
	}
	w.Header().Set("Content-Type", contentTypes[path.Ext(name)])
	w.Header().Set("Content-Security-Policy", policy)
	w.Header().Set("Cross-Origin-Opener-Policy", "same-origin")
	_, _ = w.Write(content) // The caller has gone.
	return nil
}
