package textfile

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// Expand replaces each folder among paths with the files in it whose names end
// in suffix, in any case of letters. Other paths stay as they are, for [Read] to
// judge.
//
// A folder's own files come first, by name, and then those of its subfolders.
// Hidden files and editors' backups are left out. A folder that yields nothing
// is an error, since the user expected it to say something.
func Expand(paths []string, suffix string) ([]string, error) {
	var files []string
	for _, path := range paths {
		if info, err := os.Stat(path); err != nil || !info.IsDir() {
			files = append(files, path)
			continue
		}
		found, err := filesIn(path, suffix)
		if err != nil {
			return nil, err
		}
		if len(found) == 0 {
			return nil, fmt.Errorf("the folder %s holds no %s", path, strings.TrimSpace(suffix+" file"))
		}
		files = append(files, found...)
	}
	return files, nil
}

// filesIn does not follow a symbolic link to a folder, which could form a loop.
func filesIn(dir, suffix string) (files []string, err error) {
	entries, err := os.ReadDir(dir)
	if err != nil {
		return nil, err
	}
	var nested []string
	for _, entry := range entries {
		name := strings.ToLower(entry.Name())
		// Join would drop a ".." without regard to symbolic links.
		path := strings.TrimSuffix(dir, "/") + "/" + entry.Name()
		switch {
		case isClutter(name):
		case entry.IsDir():
			found, err := filesIn(path, suffix)
			if err != nil {
				return nil, err
			}
			nested = append(nested, found...)
		case strings.HasSuffix(name, suffix):
			files = append(files, path)
		}
	}
	return append(files, nested...), nil
}

func isClutter(name string) bool {
	return strings.HasPrefix(name, ".") || strings.HasPrefix(name, "#") || strings.HasSuffix(name, "~") ||
		slices.Contains([]string{".bak", ".orig", ".rej", ".swp"}, filepath.Ext(name))
}

// Dir returns the absolute folder to which paths in the file are relative. For
// a name such as /dev/stdin that is the folder of the file behind it. A pipe
// has none, and gets the working directory.
func Dir(path string) (string, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	if strings.HasPrefix(absolute, "/dev/") || strings.HasPrefix(absolute, "/proc/") {
		behind, _ := filepath.EvalSymlinks(absolute) // It fails for what has no name.
		absolute = cmp.Or(behind, os.DevNull)
	}
	if info, err := os.Stat(absolute); err == nil && !info.Mode().IsRegular() {
		return os.Getwd()
	}
	return filepath.Dir(absolute), nil
}
