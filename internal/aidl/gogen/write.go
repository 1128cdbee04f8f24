package gogen

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"syscall"
)

// Write puts files under dir. It stages every one before it replaces any, so
// a failure such as a full disk leaves dir as it was. It leaves alone a file
// that is up to date, and refuses to replace one that it did not generate.
func Write(dir string, files []File) (err error) {
	var s staging
	defer func() {
		if err != nil {
			s.undo()
		}
	}()
	for _, file := range files {
		if err := s.stage(filepath.Join(dir, filepath.FromSlash(file.Path)), file.Content); err != nil {
			return err
		}
	}
	for _, move := range s.moves {
		if err := os.Rename(move.from, move.to); err != nil {
			return err
		}
	}
	return nil
}

type staging struct {
	created []string // directories and temporary files, oldest first
	moves   []move
}

type move struct{ from, to string }

func (s *staging) stage(path string, content []byte) error {
	switch old, err := os.ReadFile(path); {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		return err
	case bytes.Equal(old, content):
		return nil
	case len(old) > 0 && !bytes.Contains(old, []byte(generatedMark)):
		return fmt.Errorf("%s is in the way: binderfuse did not generate it", path)
	}
	dir := filepath.Dir(path)
	if err := s.mkdirAll(dir); err != nil {
		return err
	}
	// The go command ignores a name that starts with a dot.
	temporary := filepath.Join(dir, fmt.Sprintf(".%s.%d", filepath.Base(path), os.Getpid()))
	s.created = append(s.created, temporary)
	s.moves = append(s.moves, move{temporary, path})
	return os.WriteFile(temporary, content, 0o666)
}

func (s *staging) mkdirAll(dir string) error {
	err := os.Mkdir(dir, 0o777)
	if parent := filepath.Dir(dir); errors.Is(err, syscall.ENOENT) && parent != dir {
		if err := s.mkdirAll(parent); err != nil {
			return err
		}
		err = os.Mkdir(dir, 0o777)
	}
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	if err == nil {
		s.created = append(s.created, dir)
	}
	return err
}

func (s *staging) undo() {
	for _, path := range slices.Backward(s.created) {
		_ = os.Remove(path) // the error that led here is the one to report
	}
}
