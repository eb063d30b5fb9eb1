package main

import "testing"

func TestPasswordLine(t *testing.T) {
	for _, input := range []string{" $é ", " $é \n", " $é \r\n", "\ufeff $é \r\n", "\xff\xfe \x00$\x00\xe9\x00 \x00\r\x00\n\x00"} {
		if got, err := passwordLine([]byte(input), nil); got != " $é " {
			t.Errorf("%q gave %q, %v", input, got, err)
		}
	}
}
