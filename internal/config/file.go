package config

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/fwdnet/spresso/internal/textfile"
)

const maxFileSize = 256 << 10

func fromFile(path string, flags, related *pflag.FlagSet) ([]setting, error) {
	text, err := textfile.Read(path, maxFileSize)
	if err != nil {
		return nil, fmt.Errorf("reading the config file: %w", err)
	}
	return parse(path, []byte(text), flags, related)
}

func parse(path string, text []byte, flags, related *pflag.FlagSet) (settings []setting, err error) {
	var document map[string]any
	if err := toml.Unmarshal(text, &document); err != nil {
		return nil, syntaxError(path, err)
	}
	seen := map[string]bool{}
	var parser unstable.Parser // Only this one tells a key's line.
	for parser.Reset(text); parser.NextExpression(); {
		parts := parser.Expression().Key()
		parts.Next()
		key := string(parts.Node().Data)
		name := strings.ToLower(strings.ReplaceAll(key, "_", "-"))
		source := fmt.Sprintf("%s, line %d", path, parser.Shape(parts.Node().Raw).Start.Line)
		flag := flags.Lookup(name)
		switch {
		case parser.Expression().Kind != unstable.KeyValue || !parts.IsLast():
			return nil, fmt.Errorf("%s: the file has no sections or dotted keys; each key is the name of a flag", source)
		case name == fileFlag || name == "help" || flag == nil && related.Lookup(name) == nil:
			return nil, fmt.Errorf("%s: unknown key %.80q; the keys are the flags that --help lists", source, key)
		case seen[name]:
			return nil, fmt.Errorf("%s: %s is set twice", source, name)
		}
		seen[name] = true
		if flag != nil {
			values, err := flagValues(flag, document[key], filepath.Dir(path))
			if err != nil {
				return nil, fmt.Errorf("%s: %w", source, err)
			}
			settings = append(settings, setting{flag, values, source})
		}
	}
	return settings, parser.Error()
}

// syntaxError leaves out the line's text, which may hold a secret.
func syntaxError(path string, err error) error {
	if syntax, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := syntax.Position()
		path = fmt.Sprintf("%s, line %d", path, line)
	}
	return fmt.Errorf(`%s: %w; write each key once, as key = "value", or key = 'value' if it has backslashes`, path, err)
}

func flagValues(flag *pflag.Flag, value any, dir string) (values []string, err error) {
	switch value := value.(type) {
	case bool, int64, float64:
		values = []string{fmt.Sprint(value)}
	case string:
		values = splitIfList(flag, value)
	case []any:
		if !isList(flag) {
			return nil, fmt.Errorf("%s takes one value, not a list", flag.Name)
		}
		for _, item := range value {
			text, ok := item.(string)
			if !ok {
				return nil, fmt.Errorf("each item of %s must be in quotes", flag.Name)
			}
			values = append(values, text)
		}
	default:
		return nil, fmt.Errorf("the value of %s must be in quotes", flag.Name)
	}
	if kind, _ := pflag.UnquoteUsage(flag); kind == "FILE" || kind == "DIR" {
		for i, path := range values {
			if strings.ContainsAny(path, "\b\t\n\f\r\x1b") {
				return nil, fmt.Errorf("%s has a control character; put a path with backslashes in 'single quotes'", flag.Name)
			}
			if path != "" && !filepath.IsAbs(path) {
				values[i] = filepath.Join(dir, path)
			}
		}
	}
	return values, nil
}

// FlagsUnder returns the flags of a command and of all the commands below it.
func FlagsUnder(command *cobra.Command) *pflag.FlagSet {
	all := pflag.NewFlagSet("", pflag.ContinueOnError)
	all.AddFlagSet(command.Flags())
	for _, child := range command.Commands() {
		all.AddFlagSet(FlagsUnder(child))
	}
	return all
}
