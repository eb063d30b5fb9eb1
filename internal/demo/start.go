package demo

import (
	"embed"
	"net/http"

	"github.com/fwdnet/spresso/internal/web"
	"github.com/fwdnet/spresso/pin"
)

//go:embed assets
var assets embed.FS

var startPage = web.NewPage(web.PageSpec{Files: assets, Template: "start.html", Styles: []string{"start.css"}})

func (d *demo) startPage() http.Handler {
	mux := web.NewMux(d.info.Site, d.Log)
	mux.Get("/{$}", func(w http.ResponseWriter, _ *http.Request) error {
		return startPage.Render(w, http.StatusOK, map[string]any{
			"Info": d.info, "Sites": sampleSites, "Views": d.recorder.lastLogin(), "Pin": pin.Document,
		})
	})
	return mux
}
