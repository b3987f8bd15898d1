recdcl recommend shop --all -k 3 --wide --item-columns title,price -o mail.csv
