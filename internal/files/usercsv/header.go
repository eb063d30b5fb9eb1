package usercsv

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

type field int

const (
	email field = iota
	displayName
	plainName // a whole name, unless it stands beside only one of the next two
	firstName
	lastName
	groups
	hash
	password
	fieldCount
)

// columnNames holds each field's names as columnKey gives them, best first.
var columnNames = [fieldCount][]string{
	email: strings.Fields(`email emailaddress mail mailaddress primaryemail primaryemailaddress primarysmtpaddress workemail
		useremail emailadresse adresseemail courriel correoelectrónico email1value email1 emailaddress1
		userprincipalname login username oktausername`),
	displayName: strings.Fields("displayname fullname userfullname realname anzeigename"),
	plainName:   strings.Fields("name nom cn"),
	firstName:   strings.Fields("firstname givenname forename first vorname prénom"),
	lastName:    strings.Fields("lastname surname familyname last sn nachname"),
	groups:      strings.Fields("groups group groupnames memberof gruppen groupes"),
	hash:        strings.Fields("passwordhash hashedpassword passworddigest hash"),
	password:    strings.Fields("password userpassword initialpassword passwordprofile temporarypassword passwd pass pwd passwort kennwort motdepasse"),
}

var (
	bracketed = regexp.MustCompile(`\[.*\]|\(.*\)`)
	// Okta's reports and GAM put these before a name.
	namePrefix = regexp.MustCompile(`(?i)^(user|profile|name)\.`)
	// Entra's templates have a label in the user's language, the attribute, and perhaps "Required".
	entraTitle      = regexp.MustCompile(`^(.+)\[(\w+)\]`)
	entraAttributes = strings.Fields("displayname userprincipalname givenname surname passwordprofile")
)

// columnKey turns "E-mail Address [Required]" into "emailaddress".
func columnKey(title string) string {
	attribute := attributeOf(title)
	if slices.Contains(entraAttributes, attribute) {
		return attribute
	}
	if attribute == "accountenabled" {
		title = entraTitle.FindString(title)
	}
	return lettersAndDigits(bracketed.ReplaceAllString(namePrefix.ReplaceAllString(title, ""), ""))
}

func attributeOf(title string) string {
	if match := entraTitle.FindStringSubmatch(title); match != nil {
		return strings.ToLower(match[2])
	}
	return ""
}

func lettersAndDigits(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, text)
}

// A header says which column holds which field.
type header struct {
	record
	keys     []string
	columns  map[field]int
	states   []stateColumn // for each column
	chosen   []string      // for each column, its meaning if the admin gave one
	doubtful []doubtfulColumn
	above    []record

	choicesMet int // how many of the admin's choices name one of its columns

	file      string // the text from line 1 on
	separator rune
}

func newHeader(r record, above []record, choices []choice) header {
	h := header{record: r, columns: map[field]int{}, above: above}
	for len(h.cells) > 0 && h.cells[len(h.cells)-1] == "" {
		h.cells = h.cells[:len(h.cells)-1]
	}
	for _, title := range h.cells {
		title = norm.NFKC.String(title) // East Asian keyboards type wide brackets.
		key := columnKey(title)
		h.keys = append(h.keys, key)
		h.states = append(h.states, stateOf(title, key))
	}
	// WordPress has 0 for an ordinary user.
	if i := slices.Index(h.cells, "user_status"); i >= 0 && slices.Contains(h.cells, "user_login") {
		h.states[i] = yesBlocks
	}
	h.choose(choices)
	for f, names := range columnNames {
		for _, name := range slices.Backward(names) {
			if i := slices.Index(h.keys, name); i >= 0 {
				h.columns[field(f)] = i
			}
		}
	}
	// Okta's password health report has the address in "Login" and the name in "User".
	hasAddressInLogin := h.has(email) && h.keys[h.columns[email]] == "login"
	if i := slices.Index(h.keys, "user"); i >= 0 && hasAddressInLogin && !h.has(plainName) {
		h.columns[plainName] = i
	}
	return h
}

// known counts the columns that mean something here.
func (h header) known() int {
	count := len(h.columns)
	for _, kind := range h.states {
		if kind != noState {
			count++
		}
	}
	return count
}

func (h header) has(f field) bool {
	_, ok := h.columns[f]
	return ok
}

// isPlausible rules out a user's row in which some cell happens to read "mail".
func (h header) isPlausible() bool {
	return len(h.cells) > 0 && !slices.ContainsFunc(h.cells, func(title string) bool {
		return strings.Contains(bracketed.ReplaceAllString(title, ""), "@")
	})
}

// beats goes by width only where that decides: a column's number fits any row.
func (h header) beats(other header) bool {
	if h.choicesMet != other.choicesMet {
		return h.choicesMet > other.choicesMet
	}
	if h.has(email) != other.has(email) {
		return h.has(email)
	}
	if h.known() != other.known() {
		return h.known() > other.known()
	}
	isInDoubt := !h.has(email) || h.chosen[h.columns[email]] != ""
	return isInDoubt && len(h.cells) > len(other.cells)
}

var separatorLine = regexp.MustCompile(`(?i)^"?sep=([,;\t|:])"?[,;\t ]*\n`)

var errNoEmail = columnDoubt{errors.New(`no row names an "email" column; put a line such as email,name,groups above the users`)}

// findHeader takes the row and the separator that give the most known columns.
// If none has the addresses, it returns the likeliest with the error.
func findHeader(text string, choices []choice) (header, error) {
	if trim(text) == "" {
		return header{}, errors.New("the file is empty")
	}
	if err := checkLineSizes(text); err != nil {
		return header{}, err
	}
	separators := ",;\t|"
	if match := separatorLine.FindStringSubmatch(text); match != nil {
		separators = match[1]
		text = text[len(match[0])-1:]
	}
	var best header
	start := text[:min(len(text), 2*maxRecordSize)]
	for _, separator := range separators {
		var above []record
		isBelowAddress := false // A user's row must never pass for the titles, which messages repeat.
		for r := range newScanner(start, separator).all() {
			h := newHeader(r, above, choices)
			mayBeUser := isBelowAddress && !newHeader(r, nil, byTitle(choices)).has(email)
			if h.isPlausible() && !mayBeUser && h.beats(best) {
				best = h
				best.separator = separator
			}
			isBelowAddress = isBelowAddress || strings.Contains(r.text, "@")
			above = append(above, r)
			if len(above) > maxTitleRows {
				break
			}
		}
	}
	best.file = text
	if best.line == 0 {
		return best, errNoEmail
	}
	if err := best.checkChoices(choices); err != nil {
		return best, err
	}
	if !best.has(email) {
		return best, errNoEmail
	}
	return best, nil
}

// records yields the rows below the header.
func (h header) records() iter.Seq[record] {
	records := newScanner(h.file, h.separator)
	for r := range records.all() {
		if r.line == h.line {
			break
		}
	}
	return records.all()
}

// describe adds a notice for whatever will be skipped. It fails if two columns hold the same field.
func (h *header) describe(list *List) error {
	for _, r := range h.above {
		if cell, _ := h.cell(r, email); cell != "" {
			if _, _, err := readAddress(cell, nil); err == nil {
				return fmt.Errorf("line %d has an address, but the column names are on line %d; move them to the top, or delete that line", r.line, h.line)
			}
		}
	}
	if len(h.above) > 0 {
		list.notice("skipped the text above the column names on line %d", h.line)
	}
	used := map[int]field{}
	for f, i := range h.columns {
		used[i] = f
	}
	var unknown []string
	for i, title := range h.cells {
		if h.chosen[i] == skip {
			continue
		}
		f, isUsed := used[slices.Index(h.keys, h.keys[i])]
		d, isDoubtful := doubt(i, title)
		isDoubtful = isDoubtful && !isUsed && h.states[i] == noState
		if isDoubtful {
			h.doubtful = append(h.doubtful, d)
		}
		switch {
		case h.states[i] != noState:
		case isDoubtful && (d.soundsOff || d.soundsOn):
			list.notice(`skipped the column %.60q, which may say who can sign in; if it does, call it "disabled" or "enabled"`, title)
		case isUsed && f == password:
			list.notice(`skipped the column %.60q: passwords in plain text are never imported; if it holds hashes, call it "password_hash"`, title)
		case isUsed && h.columns[f] != i:
			return columnDoubt{fmt.Errorf("line %d: columns %d and %d are both %.40q; rename or delete one", h.line, h.columns[f]+1, i+1, cmp.Or(h.chosen[i], title))}
		case !isUsed && title == "":
			unknown = append(unknown, fmt.Sprintf("number %d", i+1))
		case !isUsed:
			unknown = append(unknown, fmt.Sprintf("%.40q", title))
		}
	}
	if len(unknown) > 0 {
		list.notice("skipped these columns: %s", strings.Join(unknown, ", "))
	}
	return nil
}

// principalName is Microsoft's name for an account, if the file has it.
func (h header) principalName(r record) string {
	if i := slices.Index(h.keys, "userprincipalname"); i >= 0 && i < len(r.cells) {
		return r.cells[i]
	}
	return ""
}

// whySkipped names the kind of a row that Microsoft's files hold beside the users.
func (h header) whySkipped(r record) string {
	switch {
	case strings.Contains(strings.ToUpper(h.principalName(r)), "#EXT#@"):
		return "skipped guests from other organisations"
	case r.err == nil && attributeOf(h.cells[0]) == "displayname" && strings.HasPrefix(r.cells[0], "Example:"):
		return "skipped the template's example"
	}
	return ""
}

// cell reports false if the file has no such column, or the row ends before it.
func (h header) cell(r record, f field) (string, bool) {
	if i, ok := h.columns[f]; ok && i < len(r.cells) {
		return unescape(r.cells[i]), true
	}
	return "", false
}
