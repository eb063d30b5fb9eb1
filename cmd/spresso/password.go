package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/fwdnet/spresso/internal/files/textfile"
)

const maxPasswordInput = 64 << 10

func readPassword(cmd *cobra.Command, fromStdin bool) (string, error) {
	if fromStdin {
		return passwordLine(interruptible(cmd.Context(), func() ([]byte, error) {
			return io.ReadAll(io.LimitReader(cmd.InOrStdin(), maxPasswordInput+1))
		}))
	}
	terminal := int(os.Stdin.Fd()) //nolint:gosec // Descriptors are small.
	state, err := term.GetState(terminal)
	if err != nil {
		return "", errors.New("there is no terminal to ask for the password; pipe it in with --password-stdin")
	}
	defer term.Restore(terminal, state) //nolint:errcheck // It turns echo back on after an interrupt.
	ask := func(prompt string) (string, error) {
		fmt.Fprint(cmd.ErrOrStderr(), prompt)
		defer fmt.Fprintln(cmd.ErrOrStderr())
		return passwordLine(interruptible(cmd.Context(), func() ([]byte, error) { return term.ReadPassword(terminal) }))
	}
	password, err := ask("Password: ")
	if err != nil {
		return "", err
	}
	again, err := ask("Password again: ")
	if err != nil {
		return "", err
	}
	if again != password {
		return "", errors.New("the two passwords differ; nothing was changed")
	}
	return password, nil
}

// passwordLine drops what a shell or an editor adds around the password.
func passwordLine(input []byte, err error) (string, error) {
	if err != nil {
		return "", fmt.Errorf("reading the password: %w", err)
	}
	if len(input) > maxPasswordInput {
		return "", errors.New("the input is far too long for a password")
	}
	text, err := textfile.Decode(input)
	if err != nil {
		return "", fmt.Errorf("reading the password: %w", err)
	}
	password := strings.TrimRight(text, "\n")
	if password == "" || strings.Contains(password, "\n") {
		return "", errors.New("the password must be one line, and not empty")
	}
	return password, nil
}
