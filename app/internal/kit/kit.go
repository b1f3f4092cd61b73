// Package kit writes the recovery kit, a page to print with the phrase and how to use it,
// and recognises a file that holds one.
package kit

import (
	"embed"
	"fmt"
	htmltemplate "html/template"
	"strings"
	texttemplate "text/template"
	"time"

	"kith/app/api"
	"kith/crypto"
)

// maxMembers keeps a kit to a page or two, and well within the small files that a backup looks at.
const maxMembers = 20

//go:embed kit.html kit.txt
var files embed.FS

var (
	webPage   = htmltemplate.Must(htmltemplate.ParseFS(files, "kit.html"))
	plainPage = texttemplate.Must(texttemplate.ParseFS(files, "kit.txt"))
)

// A Kit is what the page says.
type Kit struct {
	Phrase crypto.Phrase
	// Name is the device's, and Made the day.
	Name api.Text
	Made time.Time
	// Members are the others, those that are most worth asking first.
	Members []Member
	// Introducers is the device's setting, or nothing if they are off.
	Introducers []string
}

// A Member is someone to ask for the way back into the swarm.
type Member struct {
	Name api.Text
	// Addresses are those that work from other homes.
	Addresses []string
}

// A view is a kit as the templates take it. Its text is safe to print.
type view struct {
	Name, Date string
	Words      []string
	// Rows are the words in numbered columns.
	Rows        []string
	Members     []memberView
	Introducers string
}

type memberView struct{ Name, Addresses string }

func (k Kit) view() view {
	const rows, shownAddresses = 6, 2
	v := view{Name: k.Name.String(), Date: k.Made.Format("2 January 2006"), Words: strings.Fields(k.Phrase.Words()), Rows: make([]string, rows)}
	v.Introducers = strings.Join(k.Introducers, ",")
	for i, word := range v.Words {
		v.Rows[i%rows] += fmt.Sprintf("%4d. %-9s", i+1, word)
	}
	for i, row := range v.Rows {
		v.Rows[i] = strings.TrimRight(row, " ")
	}
	for _, m := range k.Members[:min(len(k.Members), maxMembers)] {
		addresses := strings.Join(m.Addresses[:min(len(m.Addresses), shownAddresses)], " or ")
		v.Members = append(v.Members, memberView{m.Name.String(), api.Text(addresses).String()})
	}
	return v
}

// Text returns the kit as plain text.
func (k Kit) Text() (string, error) {
	var page strings.Builder
	err := plainPage.Execute(&page, k.view())
	return page.String() + checkLine(page.String()) + "\n", err
}

// HTML returns the kit as a web page.
func (k Kit) HTML() (string, error) {
	var page strings.Builder
	err := webPage.Execute(&page, k.view())
	return page.String() + "<!-- " + checkLine(page.String()) + " -->\n", err
}
