package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"
)

func hasTerminal() bool {
	return term.IsTerminal(int(os.Stdin.Fd())) //nolint:gosec // Descriptors are small.
}

func addYesFlag(cmd *cobra.Command) { cmd.Flags().Bool("yes", false, "go on without asking") }

// confirm passes with --yes, or a yes at the terminal. The warning is a sentence with no full stop.
func confirm(cmd *cobra.Command, warning string) error {
	if sure, _ := cmd.Flags().GetBool("yes"); sure {
		return nil
	}
	if !hasTerminal() {
		return fmt.Errorf("nothing was changed. %s; add --yes to go on", warning)
	}
	fmt.Fprint(cmd.ErrOrStderr(), warning, ". Go on? [y/N] ")
	line, err := interruptible(cmd.Context(), func() ([]byte, error) { return bufio.NewReader(os.Stdin).ReadBytes('\n') })
	if err != nil || !isYes(strings.TrimSpace(string(line))) {
		return errors.New("nothing was changed")
	}
	return nil
}

func isYes(answer string) bool {
	return strings.EqualFold(answer, "y") || strings.EqualFold(answer, "yes")
}

// interruptible lets Ctrl-C end a read that knows no context.
func interruptible(ctx context.Context, read func() ([]byte, error)) ([]byte, error) {
	var data []byte
	done := make(chan error, 1)
	go func() {
		var err error
		data, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return data, err
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}
