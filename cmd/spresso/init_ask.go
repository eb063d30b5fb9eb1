package main

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/fwdnet/spresso/internal/server/config"
)

var errNoTerminal = errors.New("there is no terminal to ask at")

func (s *setup) ask(question string) (string, error) {
	if !hasTerminal() {
		return "", errNoTerminal
	}
	s.asking = true
	s.answers = cmp.Or(s.answers, bufio.NewReader(os.Stdin))
	fmt.Fprint(s.cmd.ErrOrStderr(), question, ": ")
	line, err := interruptible(s.cmd.Context(), func() ([]byte, error) { return s.answers.ReadBytes('\n') })
	if err != nil {
		fmt.Fprintln(s.cmd.ErrOrStderr())
		return "", fmt.Errorf("the question got no answer: %w", err)
	}
	return strings.TrimSpace(string(line)), nil
}

func (s *setup) value(name string) string { return s.flags.Lookup(name).Value.String() }

// has reports whether any of these flags is given, itself or by its file.
func (s *setup) has(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return s.flags.Changed(name) || s.flags.Changed(name+"-file") })
}

// require asks for a flag's value until it has one.
func (s *setup) require(name, question string) error {
	for !s.has(name) {
		err := s.askFor(name, question)
		if errors.Is(err, errNoTerminal) {
			return fmt.Errorf("give --%s: %s", name, strings.ToLower(question[:1])+question[1:])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// offer asks for a flag that may be left out. It doesn't interrupt a command line that has all that is needed.
func (s *setup) offer(name, question string) error {
	if !s.asking || s.has(name) {
		return nil
	}
	return s.askFor(name, question+" (Enter for none)")
}

func (s *setup) askFor(name, question string) error {
	answer, err := s.ask(question)
	if err != nil || answer == "" {
		return err
	}
	// A list is typed as people write one.
	if config.IsList(s.flags.Lookup(name)) {
		answer = strings.Join(strings.Fields(strings.ReplaceAll(answer, ",", " ")), ",")
	}
	return s.flags.Set(name, answer)
}

// askForAgreement never agrees for the user. With no terminal, the check of the settings says what is missing.
func (s *setup) askForAgreement() error {
	needsNone := !s.origin.Secure() || s.origin.Local() || s.has("tls-cert", "acme-agree")
	if needsNone || strings.EqualFold(s.value("tls"), "off") {
		return nil
	}
	authority := cmp.Or(s.value("acme-ca"), "Let's Encrypt (https://letsencrypt.org/repository/)")
	answer, err := s.ask("Certificates come from " + authority + ". Do you accept its terms? [y/N]")
	if errors.Is(err, errNoTerminal) {
		return nil
	}
	if err != nil {
		return err
	}
	if !isYes(answer) {
		return errors.New("with no certificate from there, give --tls-cert and --tls-key, or --tls off if a proxy in front does TLS")
	}
	return s.flags.Set("acme-agree", "true")
}

// askForMail gets the mail server of a role that needs one.
func (s *setup) askForMail() error {
	if err := s.require("smtp-host", "The mail server that sends the codes, as HOST or HOST:PORT"); err != nil {
		return err
	}
	if err := s.require("smtp-from", "The address that they come from"); err != nil {
		return err
	}
	if err := s.offer("smtp-user", "The name to log in to the mail server with"); err != nil {
		return err
	}
	if !s.asking || !s.has("smtp-user") || s.has("smtp-password", "smtp-oauth-token-url") {
		return nil
	}
	password, err := readPassword(s.cmd, false)
	if err != nil {
		return err
	}
	return s.flags.Set("smtp-password", password)
}
