package console_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/go-rod/rod"
	"github.com/go-rod/rod/lib/input"
	"github.com/go-rod/rod/lib/launcher"
	"github.com/go-rod/rod/lib/proto"

	"github.com/clusq/clusq/internal/check"
)

// tab is the console in a real browser. The test fails on any exception, breach of the security policy, or request to another site.
type tab struct {
	t    *testing.T
	page *rod.Page

	mu     sync.Mutex
	faults []string
}

// findBrowser skips the test if there is none, unless CLUSQ_TEST_BROWSER names one. It never downloads one.
func findBrowser(t *testing.T) string {
	if testing.Short() {
		t.Skip("it needs a browser")
	}
	if path := os.Getenv("CLUSQ_TEST_BROWSER"); path != "" {
		return path
	}
	path, found := launcher.LookPath()
	if !found {
		t.Skip("there is no Chromium or Chrome; install one, or name it in CLUSQ_TEST_BROWSER")
	}
	return path
}

func openTab(t *testing.T, site string) *tab {
	l := launcher.New().Bin(findBrowser(t)).Leakless(false).NoSandbox(true).Set("no-proxy-server").Set("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
	browser := rod.New().ControlURL(check.Must(l.Launch())(t)).NoDefaultDevice()
	t.Cleanup(func() {
		if browser.Close() != nil {
			l.Kill()
		}
		l.Cleanup()
	})
	check.OK(t, browser.Connect())
	check.OK(t, browser.IgnoreCertErrors(true)) // The test's own authority is in no store of the browser's.
	b := &tab{t: t, page: check.Must(browser.Page(proto.TargetCreateTarget{}))(t)}
	fault := func(holds bool, text string) {
		b.mu.Lock()
		defer b.mu.Unlock()
		if holds {
			b.faults = append(b.faults, text)
		}
	}
	go b.page.EachEvent( // It ends with the browser.
		func(e *proto.RuntimeExceptionThrown) { fault(true, e.ExceptionDetails.Exception.Description) },
		func(e *proto.LogEntryAdded) { fault(e.Entry.Source == proto.LogLogEntrySourceSecurity, e.Entry.Text) },
		func(e *proto.NetworkRequestWillBeSent) {
			fault(!strings.HasPrefix(e.Request.URL, site+"/"), e.Request.URL)
		},
	)()
	t.Cleanup(func() {
		if t.Failed() {
			b.screenshot("failure-" + t.Name())
		}
		b.mu.Lock()
		defer b.mu.Unlock()
		check.Equal(t, "faults in the browser", b.faults, nil)
	})
	b.resize(1360, 860)
	b.prefer("light")
	check.OK(t, b.page.Navigate(site+"/"))
	return b
}

func (b *tab) resize(width, height int) {
	check.OK(b.t, b.page.SetViewport(&proto.EmulationSetDeviceMetricsOverride{Width: width, Height: height, DeviceScaleFactor: 1}))
}

func (b *tab) prefer(scheme string) {
	features := []*proto.EmulationMediaFeature{{Name: "prefers-color-scheme", Value: scheme}, {Name: "prefers-reduced-motion", Value: "reduce"}}
	check.OK(b.t, proto.EmulationSetEmulatedMedia{Features: features}.Call(b.page))
}

// value gives a failure as the result, since the page may be loading.
func (b *tab) value(expression string) string {
	result, err := b.page.Timeout(check.Patience).Eval("async () => String(" + expression + ")")
	if err != nil {
		return err.Error()
	}
	return result.Value.Str()
}

func (b *tab) await(expression, want string) {
	b.t.Helper()
	check.Eventually(b.t, expression, func() string { return b.value(expression) }, want)
}

// shows waits for texts in the elements that a selector finds, with each run of white space as one blank.
func (b *tab) shows(selector string, texts ...string) {
	b.t.Helper()
	check.EventuallyContains(b.t, func() string {
		return strings.Join(strings.Fields(b.value(fmt.Sprintf("[...document.querySelectorAll(%q)].map(e => e.innerText).join(' ')", selector))), " ")
	}, texts...)
}

const labelOfFocus = "(e => e.ariaLabel ?? (e.labels?.[0]?.firstChild ?? e).innerText)(document.activeElement)"

// reach presses Tab until the focus is on a control whose label starts so. The tests use no pointer.
func (b *tab) reach(label string) {
	b.t.Helper()
	check.Eventually(b.t, "Tab reaches "+label, func() bool {
		if strings.HasPrefix(b.value(labelOfFocus), label) && b.value("document.activeElement.matches('body, h1')") == "false" {
			return true
		}
		b.press(input.Tab)
		return false
	}, true)
}

func (b *tab) press(keys ...input.Key) { check.OK(b.t, b.page.Keyboard.Type(keys...)) }

func (b *tab) use(label string) {
	b.t.Helper()
	b.reach(label)
	b.press(input.Enter)
}

func (b *tab) fill(label, text string) {
	b.t.Helper()
	b.reach(label)
	check.OK(b.t, b.page.InsertText(text))
}

// screenshot is for looking at, in the folder that CLUSQ_TEST_SCREENSHOTS names.
func (b *tab) screenshot(name string) {
	if dir := os.Getenv("CLUSQ_TEST_SCREENSHOTS"); dir != "" {
		check.OK(b.t, os.WriteFile(filepath.Join(dir, name+".png"), check.Must(b.page.Screenshot(false, nil))(b.t), 0o644))
	}
}

// isReadable requires that many members on the map, each with its whole name, inside the map and clear of the others.
func (b *tab) isReadable(members int) {
	b.t.Helper()
	b.await(`(() => {
		const map = document.querySelector('.map').getBoundingClientRect(), tiles = [...document.querySelectorAll('.tile')], boxes = tiles.map(t => t.getBoundingClientRect());
		return tiles.filter((tile, i) => {
			const a = boxes[i], name = tile.querySelector('b');
			return name.scrollWidth <= name.clientWidth && parseFloat(getComputedStyle(name).fontSize) >= 11 &&
				a.left >= map.left && a.right <= map.right && a.top >= map.top && a.bottom <= map.bottom &&
				boxes.every(b => a === b || a.right <= b.left || b.right <= a.left || a.bottom <= b.top || b.bottom <= a.top);
		}).length;
	})()`, fmt.Sprint(members))
}
